"""`demo` and `feed`."""

import signal
from argparse import Namespace
from contextlib import suppress

from fdrstream.cli.file_commands import file_flags, input_file
from fdrstream.cli.flags import Commands, kafka_flags
from fdrstream.cli.policy_flags import policy_flags
from fdrstream.config.settings import Settings


def _demo(args: Namespace, settings: Settings) -> None:
    from fdrstream.demo.run import demo

    demo(input_file(args) if args.file else None, settings, args.keep_running)


def _feed(args: Namespace, settings: Settings) -> None:
    from fdrstream.demo.run import feed_for_ever

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        feed_for_ever(settings.kafka)


def register(commands: Commands) -> None:
    demo = commands.add("demo", _demo, "run a broker, the service and a feed", policy_flags)
    file_flags(demo, optional=True)
    demo.add_argument("--keep-running", action="store_true", help="go on until Ctrl-C")
    commands.add("feed", _feed, "publish simulated tests until stopped", kafka_flags)
