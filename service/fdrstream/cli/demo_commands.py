"""`demo` and `feed`."""

from argparse import Namespace
from contextlib import suppress

from fdrstream.cli.file_commands import file_flags, input_file
from fdrstream.cli.flags import Commands, kafka_flags
from fdrstream.cli.policy_flags import policy_flags
from fdrstream.config.settings import Settings
from fdrstream.demo.stopping import Stop


def _demo(args: Namespace, settings: Settings) -> None:
    with Stop() as stop:
        from fdrstream.demo.run import demo

        demo(input_file(args) if args.file else None, settings, args.keep_running, stop)


def _feed(args: Namespace, settings: Settings) -> None:
    with Stop() as stop:
        from fdrstream.demo.run import feed_for_ever

        with suppress(KeyboardInterrupt), stop.allowed():
            feed_for_ever(settings.kafka, args.looks, stop)


def register(commands: Commands) -> None:
    demo = commands.add("demo", _demo, "run a broker, the service and a feed", policy_flags)
    file_flags(demo, optional=True)
    demo.add_argument("--keep-running", action="store_true", help="go on until Ctrl-C")
    feed = commands.add("feed", _feed, "publish simulated tests until stopped", kafka_flags)
    text = "also daily looks at live experiments; the stream live/search needs a looks_* procedure"
    feed.add_argument("--looks", action="store_true", help=text)
