"""`simulate --paper`: the synthetic experiments of Javanmard and Montanari (2015)."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from fdrstream.analysis import bounds, plots
from fdrstream.analysis.rules import BASELINES, Flags, across_trials, baseline
from fdrstream.analysis.trials import Outcomes, in_blocks, noise, two_sided, write_csv
from fdrstream.arrays import Floats
from fdrstream.procedures import parse_policy
from fdrstream.procedures.base import SequencePolicy
from fdrstream.procedures.sequences import Sequence
from fdrstream.terminal import table

ALPHA, LENGTH = 0.05, 1000
SHARES = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
GROWTH_SHARES, GROWTH_LENGTHS = (0.05, 0.2, 0.5, 0.9), (250, 500, 1000, 2000)
# The last of each is the reference for power.
RULES = {0: ("lond", "lord", "alpha_spending", "foster_stine", "bh"), 1: ("lond_dep", "by")}
_BOUNDED = {
    "lord": SequencePolicy(procedure="lord"),
    "lond": SequencePolicy(procedure="lond", sequence=Sequence(kind="power", exponent=1.2)),
}

Row = dict[str, Any]


class Cell(NamedTuple):
    dependent: int
    scenario: str  # II tests the largest effects first
    pi: float
    length: int = LENGTH

    def draw(self, trials: int, seed: int) -> Iterator[tuple[Floats, Flags]]:
        """P-values, and which effects are real."""
        key = [seed, self.dependent, len(self.scenario), round(1000 * self.pi), self.length]
        random = np.random.default_rng(key)
        for shape in in_blocks(trials, self.length):
            sigma = math.sqrt(2 * math.log(self.length))
            theta = random.normal(0, sigma, shape) * (random.random(shape) < self.pi)
            if self.scenario == "II":
                theta = np.take_along_axis(theta, np.argsort(-np.abs(theta)), axis=1)
            errors = noise(random, shape, 0.5 * self.dependent)
            if self.dependent:
                errors *= random.choice([-1, 1], shape)
            yield two_sided(theta + errors), theta != 0


def error_rates(cell: Cell, trials: int, seed: int) -> list[Row]:
    rules = RULES[cell.dependent]
    outcomes: dict[str, Outcomes] = defaultdict(Outcomes)
    for p, real in cell.draw(trials, seed):
        for rule in rules:
            if rule in BASELINES:
                outcomes[rule].add(baseline(rule, p, ALPHA), real)
            else:
                outcomes[rule].add(across_trials(parse_policy({"procedure": rule}), p), real)
    return [
        {
            "dependent": cell.dependent,
            "scenario": cell.scenario,
            "pi": cell.pi,
            "procedure": rule,
            "fdr": outcome.fdr().value,
            "mfdr": outcome.mfdr().value,
            "relative_power": outcome.power_relative_to(outcomes[rules[-1]]).value,
        }
        for rule, outcome in outcomes.items()
    ]


def growth(cell: Cell, trials: int, seed: int) -> list[Row]:
    totals = dict.fromkeys(("lond", "lord"), 0)
    for p, _ in cell.draw(trials, seed):
        for rule in totals:
            totals[rule] += int(across_trials(parse_policy({"procedure": rule}), p).sum())
    where = {"scenario": cell.scenario, "pi": cell.pi, "n": cell.length}
    return [where | {"procedure": rule, "discoveries": n / trials} for rule, n in totals.items()]


def against_bounds(cell: Cell, trials: int, seed: int) -> list[Row]:
    """Discoveries along one stream, beside the bounds for its mixture."""
    lengths = list(range(cell.length // 10, cell.length + 1, cell.length // 10))
    found = {rule: np.zeros(cell.length) for rule in _BOUNDED}
    for p, _ in cell.draw(trials, seed):
        for rule, policy in _BOUNDED.items():
            found[rule] += across_trials(policy, p).sum(axis=0) / trials
    mixture = bounds.Mixture(cell.pi, 2 * math.log(cell.length))
    rate = bounds.lord_rate(mixture, _BOUNDED["lord"])
    lond = bounds.lond_discoveries(mixture, _BOUNDED["lond"], lengths)
    limits = {
        "lord": [(n * rate.bound, n * rate.as_printed) for n in lengths],
        "lond": [(bound, bound) for bound in lond],
    }
    return [
        {"pi": cell.pi, "n": n, "procedure": rule, "discoveries": float(found[rule][:n].sum())}
        | {"bound": bound, "bound_as_printed": as_printed}
        for rule in _BOUNDED
        for n, (bound, as_printed) in zip(lengths, limits[rule], strict=True)
    ]


def reproduce(trials: int, seed: int, out: Path | None) -> None:
    scenarios = ("I", "II")
    jobs = [("results", error_rates, Cell(*c)) for c in itertools.product(RULES, scenarios, SHARES)]
    if out:
        out.mkdir(parents=True, exist_ok=True)
        cells = itertools.product(scenarios, GROWTH_SHARES, GROWTH_LENGTHS)
        jobs += [("growth", growth, Cell(0, *cell)) for cell in cells]
        jobs += [("bounds", against_bounds, Cell(0, "I", pi)) for pi in GROWTH_SHARES]
    tables: dict[str, list[Row]] = defaultdict(list)
    for name, experiment, cell in tqdm(jobs, unit=" experiments", disable=None, leave=False):
        tables[name] += experiment(cell, trials, seed)
    results = tables["results"]
    shown = [
        [*map(str, values[:4]), *(f"{value:.4f}" for value in values[4:])]
        for values in (list(row.values()) for row in results if row["pi"] in GROWTH_SHARES)
    ]
    print(table(list(results[0]), shown, left=(0, 1, 2, 3)))
    if out:
        for name, rows in tables.items():
            write_csv(out / f"{name}.csv", rows)
        if plots.available():
            plots.paper_error_rates(results, 0, ALPHA, out / "independent.png")
            plots.paper_error_rates(results, 1, ALPHA, out / "dependent.png")
            plots.paper_growth(tables["growth"], out / "growth.png")
            plots.paper_bounds(tables["bounds"], out / "bounds.png")
