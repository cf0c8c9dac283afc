"""Runs fdrstream, which sends itself SIGTERM just after each of some moments.

python tests/support/signalled.py MOMENT,... COMMAND...
"""

import builtins
import os
import signal
import subprocess
import sys
import tempfile
import time

import tqdm

from fdrstream.cli.main import main


def signal_after(owner, name, word="", send=lambda: signal.raise_signal(signal.SIGTERM)):
    original = getattr(owner, name)

    def wrapped(*arguments, **options):
        result = original(*arguments, **options)
        if word in str(arguments):
            send()
        return result

    setattr(owner, name, wrapped)


class Finalizer:
    """Python prints an exception that is raised here, and goes on."""

    def __del__(self):
        signal.raise_signal(signal.SIGTERM)


MOMENTS = {
    "importing": lambda: signal_after(builtins, "__import__", "('fdrstream.demo.run'"),
    "folder": lambda: signal_after(tempfile, "mkdtemp"),
    "broker": lambda: signal_after(subprocess.Popen, "__init__", "kafka.Kafka"),
    "service": lambda: signal_after(subprocess.Popen, "__init__", "'serve'"),
    "announced": lambda: signal_after(tqdm.tqdm, "write", "still running"),
    "cleaning": lambda: signal_after(os, "rmdir"),
    "swallowed": lambda: signal_after(time, "sleep", "(1,)", send=Finalizer),
    "windows": lambda: delattr(signal, "SIGHUP"),
}

if __name__ == "__main__":
    for moment in sys.argv[1].split(","):
        MOMENTS[moment]()
    sys.exit(main(sys.argv[2:]))
