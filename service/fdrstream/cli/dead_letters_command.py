"""`dead-letters`."""

import re
from argparse import ArgumentTypeError, Namespace

from fdrstream.cli.flags import Commands, kafka_flags
from fdrstream.config.settings import Settings
from fdrstream.events.records import Reason


def _dead_letters(args: Namespace, settings: Settings) -> None:
    from fdrstream.commands.dead_letters.reading import Choice
    from fdrstream.commands.dead_letters.retrying import retry
    from fdrstream.commands.dead_letters.showing import show

    choice = Choice(frozenset(args.reason), args.detail, frozenset(args.at))
    if args.form == "retry":
        retry(settings, choice)
    else:
        show(settings.kafka, choice, args.form)


def _place(text: str) -> tuple[int, int]:
    if not (found := re.fullmatch(r"([0-9]{1,10}):([0-9]{1,19})", text)):
        raise ArgumentTypeError(f"{text!r} is not a partition and an offset, such as 0:17")
    return int(found[1]), int(found[2])


def register(commands: Commands) -> None:
    text = "sum up or list what could not be tested, or publish it again"
    parser = commands.add("dead-letters", _dead_letters, text, kafka_flags)
    parser.add_argument(
        "--reason",
        action="append",
        default=[],
        choices=list(map(str, Reason)),
        metavar="REASON",
        help="only those with this reason; may be repeated",
    )
    parser.add_argument("--detail", default="", metavar="TEXT", help="only if the detail has this")
    parser.add_argument(
        "--at",
        action="append",
        default=[],
        type=_place,
        metavar="PARTITION:OFFSET",
        help="only this letter, as --list shows it; may be repeated",
    )
    forms = parser.add_mutually_exclusive_group()
    for form, text in (
        ("list", "a line for each letter, in place of the sums"),
        ("json", "JSON Lines, with each letter's key and value"),
        ("retry", "publish the chosen letters again, each once"),
    ):
        forms.add_argument(f"--{form}", dest="form", action="store_const", const=form, help=text)
    parser.set_defaults(form="summary")
