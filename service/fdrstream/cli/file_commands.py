"""`decide` and `publish`, and the flags that say how to read a file."""

import argparse
import codecs
from argparse import Namespace
from pathlib import Path

from fdrstream.cli.flags import Commands, Parser, kafka_flags
from fdrstream.cli.policy_flags import policy_flags
from fdrstream.config.settings import Settings
from fdrstream.files.reading import DEFAULT_STREAM, InputFile
from fdrstream.terminal import counted, tell


def _encoding(name: str) -> str:
    try:
        b"a".decode(name, "ignore")
    except LookupError:
        raise argparse.ArgumentTypeError(f"unknown encoding {name!r}") from None
    return codecs.lookup(name).name


def _stream_name(name: str) -> str:
    if not name.strip() or not name.isprintable():
        raise argparse.ArgumentTypeError("a stream's name must be printable text")
    return name


def file_flags(parser: Parser, optional: bool = False) -> None:
    add = parser.add_argument
    kinds = "CSV, TSV, JSON Lines or a JSON array, gzipped or not; - for standard input"
    add("file", metavar="FILE", nargs="?" if optional else None, help=kinds)
    add("--stream", type=_stream_name, default=DEFAULT_STREAM, help="for rows that name no stream")
    add("--encoding", type=_encoding, help="such as cp1252; Unicode is recognised without it")
    add("--decimal", choices=".,", metavar="MARK", help=". or , where the numbers do not show it")


def input_file(args: Namespace) -> InputFile:
    return InputFile(args.file, args.stream, args.encoding, args.decimal)


def _decide(args: Namespace, settings: Settings) -> None:
    from fdrstream.commands.decide import decide

    account = decide(input_file(args), settings, args.state)
    found = counted(account.discoveries, "discovery", "discoveries")
    tell(f"{counted(account.tests, 'test')}, {found}, {account.not_tested()}")


def _publish(args: Namespace, settings: Settings) -> None:
    from fdrstream.commands.publish import publish

    publish(input_file(args), settings)


def register(commands: Commands) -> None:
    decide = commands.add("decide", _decide, "decide the tests in a file", file_flags, policy_flags)
    decide.add_argument("--state", type=Path, metavar="FILE", help="keep state in this SQLite file")
    commands.add("publish", _publish, "send a file to the input topic", file_flags, kafka_flags)
