"""`serve` before it has reached Kafka."""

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


def test_an_untested_kafka_python_is_refused_before_any_of_its_parts_is_imported(tmp_path):
    (tmp_path / "kafka.py").write_text('__version__ = "2.0.2"')
    command = [sys.executable, "-m", "fdrstream", "serve"]
    ended = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert ended.returncode == 1
    assert "kafka-python 2.0.2 is installed" in ended.stderr
    assert "pip install kafka-python==" in ended.stderr
    assert "Traceback" not in ended.stderr
