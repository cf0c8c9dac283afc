"""`decisions`."""

from argparse import Namespace

from fdrstream.cli.flags import Commands, kafka_flags
from fdrstream.config.settings import Settings


def _decisions(args: Namespace, settings: Settings) -> None:
    from fdrstream.commands.decisions import Choice, show_decisions

    choice = Choice(frozenset(args.stream), frozenset(args.id), args.discoveries)
    show_decisions(settings.kafka, choice, follow=args.follow, as_json=args.json)


def register(commands: Commands) -> None:
    parser = commands.add("decisions", _decisions, "show committed decisions", kafka_flags)
    for flag, metavar, what in ("--stream", "NAME", "stream"), ("--id", "ID", "id"):
        text = f"only those of this {what}; may be repeated"
        parser.add_argument(flag, action="append", default=[], metavar=metavar, help=text)
    parser.add_argument("--discoveries", action="store_true", help="only discoveries")
    parser.add_argument("--follow", action="store_true", help="then wait for more, until stopped")
    parser.add_argument("--json", action="store_true", help="the records as they are, one a line")
