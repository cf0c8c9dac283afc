"""Flags that set the default policy."""

from fdrstream.cli.flags import Parser, setting
from fdrstream.procedures import procedure_names


def alpha_flag(parser: Parser) -> None:
    setting(parser, "--alpha", "policy.alpha", "RATE", "the error rate to keep (default: 0.05)")


def policy_flags(parser: Parser) -> None:
    names = ", ".join(procedure_names())
    setting(parser, "--procedure", "policy.procedure", "NAME", f"{names} (default: lord)")
    alpha_flag(parser)
