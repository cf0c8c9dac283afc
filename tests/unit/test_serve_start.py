"""`serve` before it has reached Kafka."""

import os
import signal
import socket
import subprocess
import sys

import pytest

from fdrstream.demo.broker import free_port

# Sends the signal as the named module is about to be imported.
SIGNAL_AT_IMPORT = """
import runpy, signal, sys
module = sys.argv.pop(1)
def hook(event, details):
    if event == "import" and details[0] == module:
        signal.raise_signal(signal.SIGTERM)
sys.addaudithook(hook)
runpy.run_module("fdrstream", run_name="__main__")
"""
# Once its input ends, sends the signal to a thread that is not the main one.
SIGNAL_TO_A_THREAD = """
import runpy, signal, sys, threading, time
def send():
    sys.stdin.read()
    time.sleep(0.3)
    signal.pthread_kill(threading.get_ident(), signal.SIGTERM)
threading.Thread(target=send, daemon=True).start()
runpy.run_module("fdrstream", run_name="__main__")
"""


@pytest.fixture
def silent_broker():
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(60)
        address = f"127.0.0.1:{server.getsockname()[1]}"
        yield server, ["serve", f"--bootstrap-servers={address}", f"--http-port={free_port()}"]


def test_sigterm_during_the_imports_ends_it_cleanly(silent_broker):
    command = [sys.executable, "-c", SIGNAL_AT_IMPORT, "numpy", *silent_broker[1]]
    ended = subprocess.run(command, capture_output=True, text=True)
    assert (ended.returncode, ended.stderr) == (0, "")


def test_signals_while_it_waits_for_kafka_end_it_cleanly(silent_broker):
    server, arguments = silent_broker
    command = [sys.executable, "-m", "fdrstream", *arguments]
    with (
        subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as service,
        server.accept()[0],
    ):
        for number in [signal.SIGTERM, signal.SIGINT] * 20:
            service.send_signal(number)
        assert service.communicate()[1].endswith("stopped\n")
    assert service.returncode == 0


def test_a_signal_that_does_not_wake_the_main_thread_still_ends_it(silent_broker):
    server, arguments = silent_broker
    command = [sys.executable, "-c", SIGNAL_TO_A_THREAD, *arguments]
    patient = os.environ | {"FDRSTREAM_KAFKA__CONNECT_TIMEOUT_MS": "600000"}
    with subprocess.Popen(command, stdin=subprocess.PIPE, env=patient) as service:
        try:
            with server.accept()[0]:
                service.stdin.close()
                assert service.wait(20) == 0
        finally:
            service.kill()


def test_an_untested_kafka_python_is_refused_before_any_of_its_parts_is_imported(tmp_path):
    (tmp_path / "kafka.py").write_text('__version__ = "2.0.2"')
    command = [sys.executable, "-m", "fdrstream", "serve"]
    ended = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert ended.returncode == 1
    assert "kafka-python 2.0.2 is installed" in ended.stderr
    assert "pip install kafka-python==" in ended.stderr
    assert "Traceback" not in ended.stderr
