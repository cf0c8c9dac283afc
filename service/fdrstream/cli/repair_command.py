"""`repair`."""

from argparse import Namespace

from fdrstream.cli.flags import Commands, kafka_flags
from fdrstream.config.settings import Settings


def _repair(args: Namespace, settings: Settings) -> None:
    from fdrstream.commands.repair.run import repair

    repair(settings, args.apply)


def register(commands: Commands) -> None:
    text = "find transactions that hang, and say how they would be ended"
    parser = commands.add("repair", _repair, text, kafka_flags)
    parser.add_argument("--apply", action="store_true", help="end them, then audit")
