import os
import signal
import sys


def run() -> int:
    if sys.argv[1:2] == ["serve"]:
        # The imports take a second, and until `serve` sets its own handlers nothing is under way.
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: os._exit(0))
    from fdrstream.cli.main import main

    return main()


if __name__ == "__main__":
    sys.exit(run())
