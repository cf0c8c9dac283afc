"""`decide` and `publish`, and the flags that say how to read a file."""

import argparse
import codecs
import math
from argparse import Namespace
from pathlib import Path

from fdrstream.cli.flags import Commands, Parser, kafka_flags, setting, within
from fdrstream.cli.policy_flags import policy_flags
from fdrstream.config.settings import Settings
from fdrstream.files.input_file import DEFAULT_STREAM, InputFile
from fdrstream.terminal import tell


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


def _delimiter(text: str) -> str:
    mark = {"tab": "\t", "\\t": "\t", "space": " "}.get(text, text)
    if len(mark) != 1 or mark in '"\r\n':
        raise argparse.ArgumentTypeError("give one character, or tab, or space")
    return mark


def file_flags(parser: Parser, optional: bool = False) -> None:
    kinds = "CSV, TSV, JSON, Excel or Parquet, gzipped or not; - for standard input"
    parser.add_argument("file", metavar="FILE", nargs="?" if optional else None, help=kinds)
    add = parser.add_argument_group("how to read the file").add_argument
    text = "the column of an event field, of batch or of neg_log10_p; FIELD= for none"
    add("--map", action="append", default=[], metavar="FIELD=COLUMN", help=text)
    add("--order-by", metavar="COLUMN", help="test the rows in the order of this column")
    add("--stream", type=_stream_name, default=DEFAULT_STREAM, help="for rows that name no stream")
    add("--encoding", type=_encoding, help="such as cp1250, where the assumed one is wrong")
    add("--decimal", choices=".,", metavar="MARK", help=". or , where the numbers do not show it")
    add("--sheet", metavar="NAME", help="of a workbook in which several have tests")
    add("--header-line", type=within(int, 1, math.inf), metavar="N", help="skip the lines above it")
    add("--delimiter", type=_delimiter, metavar="MARK", help="one character, or tab, or space")
    add("--quotes", choices=("double", "backslash", "none"), help="how a cell holds a quote")
    add("--row-names", choices=("yes", "no"), help="whether rows start with a cell without a title")


def input_file(args: Namespace) -> InputFile:
    from fdrstream.files.columns import parse_map

    return InputFile(
        args.file,
        args.stream,
        args.encoding,
        args.decimal,
        columns=parse_map(args.map),
        order_by=args.order_by,
        sheet=args.sheet,
        header_line=args.header_line,
        delimiter=args.delimiter,
        quotes=args.quotes,
        row_names=None if args.row_names is None else args.row_names == "yes",
    )


def _decide(args: Namespace, settings: Settings) -> None:
    from fdrstream.commands.decide import decide

    tell(decide(input_file(args), settings, args.state, output=args.output).summary())


def _publish(args: Namespace, settings: Settings) -> None:
    from fdrstream.commands.publish import publish

    publish(input_file(args), settings, args.allow_sorted)


def register(commands: Commands) -> None:
    decide = commands.add("decide", _decide, "decide the tests in a file", file_flags, policy_flags)
    decide.add_argument("--state", type=Path, metavar="FILE", help="keep state in this SQLite file")
    text = "write your table with its decisions: .csv, .tsv, .xlsx, .parquet or .jsonl"
    decide.add_argument("--output", type=Path, metavar="FILE", help=text)
    text = "send a file to the input topic"
    publish = commands.add("publish", _publish, text, file_flags, kafka_flags)
    text = "the service's procedure, if it is one for batches or looks"
    setting(publish, "--procedure", "policy.procedure", "NAME", text)
    text = "send rows that are sorted by their evidence, which voids the guarantee"
    publish.add_argument("--allow-sorted", action="store_true", help=text)
