"""Flags that set the default policy."""

from fdrstream.cli.flags import Parser, setting
from fdrstream.procedures import procedure_names


def alpha_flag(parser: Parser) -> None:
    setting(parser, "--alpha", "policy.alpha", "RATE", "the error rate to keep (default: 0.05)")


def parameter_flags(parser: Parser) -> None:
    text = "how alpha is shared among the tests: flat, log_power, power, onlinefdr_g, ..."
    setting(parser, "--sequence", "policy.sequence.kind", "KIND", text)
    text = (
        "the most tests that a stream will have; alone, it picks the flat sequence, with which "
        "lond and looks_lond find far more"
    )
    setting(parser, "--horizon", "policy.sequence.horizon", "N", text)
    text = "for looks_*: the share of a plan's level that its early looks get (default: 0.2)"
    setting(parser, "--interim", "policy.interim", "SHARE", text)


def policy_flags(parser: Parser) -> None:
    names = ", ".join(procedure_names())
    setting(parser, "--procedure", "policy.procedure", "NAME", f"{names} (default: lord)")
    alpha_flag(parser)
    parameter_flags(parser)
