"""Flags that set the default policy."""

from fdrstream.cli.flags import Parser, setting
from fdrstream.procedures import procedure_names


def alpha_flag(parser: Parser) -> None:
    setting(parser, "--alpha", "policy.alpha", "RATE", "the error rate to keep (default: 0.05)")


def sequence_flags(parser: Parser, prefix: str = "policy.sequence.") -> None:
    text = "how alpha is shared among the tests: flat, log_power, power, onlinefdr_g, ..."
    setting(parser, "--sequence", f"{prefix}kind", "KIND", text)
    text = (
        "the most tests that a stream will have; alone, it picks the flat sequence, with which "
        "lond and looks_lond find far more"
    )
    setting(parser, "--horizon", f"{prefix}horizon", "N", text)


def interim_flag(parser: Parser, prefix: str = "policy.") -> None:
    text = "for looks_*: the share of a plan's level that its early looks get (default: 0.2)"
    setting(parser, "--interim", f"{prefix}interim", "SHARE", text)


def policy_flags(parser: Parser) -> None:
    names = ", ".join(procedure_names())
    setting(parser, "--procedure", "policy.procedure", "NAME", f"{names} (default: lord)")
    alpha_flag(parser)
    sequence_flags(parser)
    interim_flag(parser)
