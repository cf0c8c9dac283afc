"""`compare` and `simulate`. Their flags for parameters apply to every procedure that has them."""

import math
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from fdrstream.cli.file_commands import file_flags, input_file
from fdrstream.cli.flags import Commands, Parser, within
from fdrstream.cli.policy_flags import alpha_flag, interim_flag, sequence_flags
from fdrstream.config.settings import Settings
from fdrstream.errors import UsageError
from fdrstream.procedures import REGISTRY, Policy, procedure_names
from fdrstream.terminal import tell

_SHAPE = ("length", "share", "effect", "correlation", "batch_size", "volatility")
_POLICY = ("procedure", "policy.alpha", "kind", "horizon", "interim")
_MOST_EXPERIMENTS = 50_000  # all the looks of a trial are held in memory


def _simulate_flags(parser: Parser) -> None:
    add = parser.add_mutually_exclusive_group().add_argument
    add("--looks", action="store_true", help="live experiments that are looked at every day")
    add("--paper", action="store_true", help="run the experiments of Javanmard and Montanari")
    add = parser.add_argument
    add("--trials", type=within(int, 2, 10**7), help="default: 500; --looks 100; --paper 10000")
    add("--seed", type=within(int, 0, math.inf), default=0)
    add("--out", type=Path, metavar="DIR", help="gets results.csv and the plots")
    add(
        "--length",
        type=within(int, 1, 10**7),
        help="tests in a stream (default: 1000; --looks 500)",
    )
    add("--share", type=within(float, 0, 1), help="share of real effects (default: 0.1)")
    add("--effect", type=within(float, 0, 30), help="their z-score (default: 3; --looks 2 to 5)")
    add("--correlation", type=within(float, 0, 1), help="between any two tests (default: 0)")
    add("--batch-size", type=within(int, 1, 10**7), metavar="N", help="for batch_* (default: 50)")
    text = "with --looks: above 1, later looks also revise earlier observations (default: 1)"
    add("--volatility", type=within(float, 1, 100), help=text)
    add(
        "--procedure", action="append", choices=procedure_names(), metavar="NAME", help="only these"
    )
    alpha_flag(parser)
    sequence_flags(parser, prefix="")
    interim_flag(parser, prefix="")


def _given(args: Namespace, names: Iterable[str]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(args, name, None)) is not None}


def _variants(args: Namespace, settings: Settings, names: list[str]) -> list[Policy]:
    """A procedure whose conditions the flags break is left out, unless it was asked for."""
    parameters = _given(args, ["interim"])
    if sequence := _given(args, ["kind", "horizon"]):
        parameters["sequence"] = sequence
    try:  # this procedure has every parameter, and no conditions of its own
        settings.policies.variant("looks_lond", **parameters)
    except ValueError as error:
        raise UsageError(str(error).removeprefix("looks_lond: ")) from None
    policies, faults = [], []
    for name in names:
        try:
            policies.append(settings.policies.variant(name, **parameters))
        except ValueError as error:
            faults.append(str(error))
    if faults and _given(args, ["procedure"]):
        raise UsageError(faults[0])
    tell(*(f"left out: {fault}" for fault in faults))
    return policies


def _compare(args: Namespace, settings: Settings) -> None:
    from fdrstream.analysis.compare import compare

    compare(input_file(args), settings, args.plot, _variants(args, settings, procedure_names()))


def _simulate(args: Namespace, settings: Settings) -> None:
    from fdrstream.analysis.custom import Scenario, simulate
    from fdrstream.analysis.paper import reproduce

    if args.paper:
        if _given(args, _SHAPE + _POLICY):
            raise UsageError("--paper fixes the set-up: it takes only --trials, --seed and --out")
        reproduce(args.trials or 10_000, args.seed, args.out)
    elif args.looks:
        _simulate_looks(args, settings)
    elif args.volatility or args.interim:
        raise UsageError("--volatility and --interim need --looks")
    else:
        policies = _variants(args, settings, args.procedure or procedure_names())
        scenario = Scenario(**_given(args, _SHAPE))
        simulate(scenario, policies, args.trials or 500, args.seed, args.out)


def _simulate_looks(args: Namespace, settings: Settings) -> None:
    from fdrstream.analysis.live import LiveScenario
    from fdrstream.analysis.looks import simulate_looks

    names = [name for name in procedure_names() if REGISTRY[name].kind == "looks"]
    if args.batch_size or not set(args.procedure or ()) <= set(names):
        raise UsageError(f"--looks takes no --batch-size, and only {', '.join(names)}")
    if (args.length or 0) > _MOST_EXPERIMENTS:
        raise UsageError(f"--looks takes a --length of at most {_MOST_EXPERIMENTS}")
    policies = _variants(args, settings, list(dict.fromkeys(args.procedure or names)))
    scenario = LiveScenario(**_given(args, _SHAPE))
    simulate_looks(scenario, policies, args.trials or 100, args.seed, args.out)


def register(commands: Commands) -> None:
    compare = commands.add(
        "compare", _compare, "show what each procedure finds in a file", file_flags, alpha_flag
    )
    interim_flag(compare, prefix="")
    compare.add_argument("--plot", type=Path, metavar="FILE", help="also draw a PNG, SVG or PDF")
    commands.add("simulate", _simulate, "measure error rates and power", _simulate_flags)
