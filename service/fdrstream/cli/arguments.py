"""Commands and flags. A flag whose destination has a dot sets that setting."""

import argparse
import codecs
import math
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import TypeVar

from fdrstream.files.reading import DEFAULT_STREAM
from fdrstream.procedures import procedure_names

Parser = argparse.ArgumentParser
N = TypeVar("N", int, float)


def _within(kind: type[N], low: float, high: float) -> Callable[[str], N]:
    def parse(text: str) -> N:
        try:
            if low <= (number := kind(text)) <= high:
                return number
        except ValueError:
            pass
        whole = "whole " if kind is int else ""
        raise argparse.ArgumentTypeError(f"{text!r} is not a {whole}number from {low} to {high}")

    return parse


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


def _setting(parser: Parser, flag: str, path: str, metavar: str, text: str) -> None:
    parser.add_argument(flag, dest=path, metavar=metavar, help=text)


def _kafka_flags(parser: Parser) -> None:
    for name, metavar, default in (
        ("bootstrap-servers", "HOST:PORT,...", "localhost:9092"),
        ("group", "NAME", "fdrstream"),
        ("input-topic", "NAME", "fdrstream.results"),
        ("output-topic", "NAME", "fdrstream.decisions"),
        ("dead-letter-topic", "NAME", "fdrstream.dead-letters"),
    ):
        _setting(
            parser, f"--{name}", f"kafka.{name.replace('-', '_')}", metavar, f"default: {default}"
        )


def _alpha_flag(parser: Parser) -> None:
    _setting(parser, "--alpha", "policy.alpha", "RATE", "the error rate to keep (default: 0.05)")


def _policy_flags(parser: Parser) -> None:
    names = ", ".join(procedure_names())
    _setting(parser, "--procedure", "policy.procedure", "NAME", f"{names} (default: lord)")
    _alpha_flag(parser)


def _file_flags(parser: Parser, optional: bool = False) -> None:
    add = parser.add_argument
    kinds = "CSV, TSV, JSON Lines or a JSON array, gzipped or not; - for standard input"
    add("file", metavar="FILE", nargs="?" if optional else None, help=kinds)
    add("--stream", type=_stream_name, default=DEFAULT_STREAM, help="for rows that name no stream")
    add("--encoding", type=_encoding, help="such as cp1252; Unicode is recognised without it")
    add("--decimal", choices=".,", metavar="MARK", help=". or , where the numbers do not show it")


def _simulate_flags(parser: Parser) -> None:
    add = parser.add_argument
    add("--paper", action="store_true", help="run the experiments of Javanmard and Montanari")
    add("--trials", type=_within(int, 2, 10**7), help="default: 500, or 10000 with --paper")
    add("--seed", type=_within(int, 0, math.inf), default=0)
    add("--out", type=Path, metavar="DIR", help="gets results.csv and the plots")
    add("--length", type=_within(int, 1, 10**7), help="tests in a stream (default: 1000)")
    add("--share", type=_within(float, 0, 1), help="share of real effects (default: 0.1)")
    add("--effect", type=_within(float, 0, 30), help="their size as a z-score (default: 3)")
    add("--correlation", type=_within(float, 0, 1), help="between any two tests (default: 0)")
    add(
        "--procedure", action="append", choices=procedure_names(), metavar="NAME", help="only these"
    )
    _alpha_flag(parser)


def build_parser() -> Parser:
    parser = Parser(prog="fdrstream", description="Online false-discovery-rate control on Kafka.")
    parser.add_argument("--version", action="version", version=f"fdrstream {version('fdrstream')}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str, *flag_groups: Callable[[Parser], None]) -> Parser:
        # An abbreviation that works today could become ambiguous in a later release.
        made = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        made.add_argument("--config", metavar="FILE", help="TOML settings")
        for add_flags in flag_groups:
            add_flags(made)
        return made

    serve = command("serve", "decide tests from Kafka, exactly once", _kafka_flags, _policy_flags)
    _setting(serve, "--http-port", "http.port", "PORT", "default: 9464")
    _setting(serve, "--log-format", "log.format", "FORMAT", "text (default) or json")
    _setting(serve, "--log-level", "log.level", "LEVEL", "debug, info (default), warning or error")
    serve.add_argument(
        "--accept-input-loss",
        dest="kafka.accept_input_loss",
        action="store_const",
        const=True,
        help="go on although unread input was deleted",
    )
    decide = command("decide", "decide the tests in a file", _file_flags, _policy_flags)
    decide.add_argument("--state", type=Path, metavar="FILE", help="keep state in this SQLite file")
    command("publish", "send a file to the input topic", _file_flags, _kafka_flags)
    demo = command("demo", "run a broker, the service and a feed", _policy_flags)
    _file_flags(demo, optional=True)
    demo.add_argument("--keep-running", action="store_true", help="go on until Ctrl-C")
    command("feed", "publish simulated tests until stopped", _kafka_flags)
    streams = command("streams", "show each stream's stored state", _kafka_flags)
    streams.add_argument("--state", type=Path, metavar="FILE", help="read this SQLite file instead")
    streams.add_argument("--json", action="store_true", help="JSON Lines instead of a table")
    command("audit", "recompute the published decisions", _kafka_flags, _policy_flags)
    compare = command(
        "compare", "show what each procedure finds in a file", _file_flags, _alpha_flag
    )
    compare.add_argument("--plot", type=Path, metavar="FILE", help="also draw a PNG, SVG or PDF")
    command("simulate", "measure error rates and power", _simulate_flags)
    return parser
