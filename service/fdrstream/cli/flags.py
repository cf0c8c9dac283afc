"""What commands are made from. A flag whose destination has a dot sets that setting."""

import argparse
from collections.abc import Callable
from typing import TypeVar

from fdrstream.config.settings import Settings

Parser = argparse.ArgumentParser
Run = Callable[[argparse.Namespace, Settings], None]
N = TypeVar("N", int, float)


class Commands:
    """The commands that may follow what `parser` reads."""

    def __init__(self, parser: Parser, dest: str = "command") -> None:
        self._choices = parser.add_subparsers(dest=dest, required=True, metavar="COMMAND")

    def add(self, name: str, run: Run, text: str, *flag_groups: Callable[[Parser], None]) -> Parser:
        made = self._parser(name, text)
        made.set_defaults(run=run)
        made.add_argument("--config", metavar="FILE", help="TOML settings")
        for add_flags in flag_groups:
            add_flags(made)
        return made

    def group(self, name: str, text: str) -> "Commands":
        return Commands(self._parser(name, text), "subcommand")

    def _parser(self, name: str, text: str) -> Parser:
        # An abbreviation that works today could become ambiguous in a later release.
        return self._choices.add_parser(name, help=text, description=text, allow_abbrev=False)


def within(kind: type[N], low: float, high: float) -> Callable[[str], N]:
    def parse(text: str) -> N:
        try:
            if low <= (number := kind(text)) <= high:
                return number
        except ValueError:
            pass
        whole = "whole " if kind is int else ""
        raise argparse.ArgumentTypeError(f"{text!r} is not a {whole}number from {low} to {high}")

    return parse


def setting(parser: Parser, flag: str, path: str, metavar: str, text: str) -> None:
    parser.add_argument(flag, dest=path, metavar=metavar, help=text)


def kafka_flags(parser: Parser) -> None:
    for name, metavar, default in (
        ("bootstrap-servers", "HOST:PORT,...", "localhost:9092"),
        ("group", "NAME", "fdrstream"),
        ("input-topic", "NAME", "fdrstream.results"),
        ("output-topic", "NAME", "fdrstream.decisions"),
        ("dead-letter-topic", "NAME", "fdrstream.dead-letters"),
    ):
        setting(
            parser, f"--{name}", f"kafka.{name.replace('-', '_')}", metavar, f"default: {default}"
        )
