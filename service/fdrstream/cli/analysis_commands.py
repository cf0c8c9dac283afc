"""`compare` and `simulate`."""

import math
from argparse import Namespace
from pathlib import Path

from fdrstream.cli.file_commands import file_flags, input_file
from fdrstream.cli.flags import Commands, Parser, within
from fdrstream.cli.policy_flags import alpha_flag
from fdrstream.config.settings import Settings
from fdrstream.errors import UsageError
from fdrstream.procedures import procedure_names


def _simulate_flags(parser: Parser) -> None:
    add = parser.add_argument
    add("--paper", action="store_true", help="run the experiments of Javanmard and Montanari")
    add("--trials", type=within(int, 2, 10**7), help="default: 500, or 10000 with --paper")
    add("--seed", type=within(int, 0, math.inf), default=0)
    add("--out", type=Path, metavar="DIR", help="gets results.csv and the plots")
    add("--length", type=within(int, 1, 10**7), help="tests in a stream (default: 1000)")
    add("--share", type=within(float, 0, 1), help="share of real effects (default: 0.1)")
    add("--effect", type=within(float, 0, 30), help="their size as a z-score (default: 3)")
    add("--correlation", type=within(float, 0, 1), help="between any two tests (default: 0)")
    add(
        "--procedure", action="append", choices=procedure_names(), metavar="NAME", help="only these"
    )
    alpha_flag(parser)


def _compare(args: Namespace, settings: Settings) -> None:
    from fdrstream.analysis.compare import compare

    compare(input_file(args), settings, args.plot)


def _simulate(args: Namespace, settings: Settings) -> None:
    from fdrstream.analysis.custom import Scenario, simulate
    from fdrstream.analysis.paper import reproduce

    shape = {name: getattr(args, name) for name in Scenario._fields}
    given = {name: value for name, value in shape.items() if value is not None}
    if not args.paper:
        policies = [settings.policies.variant(name) for name in args.procedure or procedure_names()]
        simulate(Scenario(**given), policies, args.trials or 500, args.seed, args.out)
    elif given or args.procedure or getattr(args, "policy.alpha"):
        raise UsageError("--paper fixes the set-up: it takes only --trials, --seed and --out")
    else:
        reproduce(args.trials or 10_000, args.seed, args.out)


def register(commands: Commands) -> None:
    compare = commands.add(
        "compare", _compare, "show what each procedure finds in a file", file_flags, alpha_flag
    )
    compare.add_argument("--plot", type=Path, metavar="FILE", help="also draw a PNG, SVG or PDF")
    commands.add("simulate", _simulate, "measure error rates and power", _simulate_flags)
