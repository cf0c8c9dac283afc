"""`simulate --looks`: the procedures for looks, beside peeking and waiting for the last look."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from fdrstream.analysis import plots
from fdrstream.analysis.live import Days, LiveScenario, Trial
from fdrstream.analysis.rules import FLAT, GAIN_FROM_FLAT, Flags, with_flat_sequence
from fdrstream.analysis.trials import Estimate, Outcomes, write_csv
from fdrstream.procedures import REGISTRY, Policy, parse_policy
from fdrstream.procedures.base import ENDLESS
from fdrstream.terminal import table

MEASURES = {"fdr": "FDR", "mfdr": "mFDR", "power": "power", "day": "day of discovery"}


class Rule(NamedTuple):
    procedure: str
    looks: str  # how they are used
    controls: str
    decide: Callable[[Trial], Days]


class TimedOutcomes(Outcomes):
    def __init__(self) -> None:
        super().__init__()
        self._days: list[int] = []

    def add_days(self, days: Days, real: Flags) -> None:
        self.add(days[None] > 0, real[None])
        self._days.append(int(days[real].sum()))

    def day(self) -> Estimate:
        """The mean age of a true discovery."""
        return Estimate.ratio_of(np.array(self._days, dtype=float), self.true)


def rules_for(policies: list[Policy], experiments: int) -> list[Rule]:
    """What people do today, and then each of these policies with and without a plan."""
    alpha = policies[0].alpha
    rules = [Rule("uncorrected", "peeking", "nothing", partial(Trial.by_peeking, alpha=alpha))]
    single = {
        name: parse_policy({"procedure": name, "alpha": alpha})
        for name in ("lord", "addis", "lond_dep")
    }
    for name in "lord", "addis":
        decide = partial(Trial.by_peeking_into, policy=single[name])
        rules.append(Rule(name, "peeking", "nothing", decide))
    for name, policy in single.items():
        decide = partial(Trial.by_last_look, policy=policy)
        rules.append(Rule(name, "last only", str(REGISTRY[name].guarantee.rate), decide))
    for policy in policies:
        variants = {policy.procedure: policy}
        if policy.procedure in GAIN_FROM_FLAT and policy.horizon == ENDLESS:
            variants[policy.procedure + FLAT] = with_flat_sequence(policy, experiments)
        rate = str(REGISTRY[policy.procedure].guarantee.rate)
        rules += [
            Rule(name, looks, rate, partial(Trial.by_looks, policy=variant, planned=planned))
            for name, variant in variants.items()
            for looks, planned in (("plan", True), ("no plan", False))
        ]
    return rules


def measure(
    scenario: LiveScenario, rules: list[Rule], trials: int, seed: int
) -> list[dict[str, Any]]:
    random, outcomes = np.random.default_rng(seed), [TimedOutcomes() for _ in rules]
    for _ in tqdm(range(trials), unit=" trials", disable=None, leave=False):
        trial = Trial(scenario, random)
        for rule, outcome in zip(rules, outcomes, strict=True):
            outcome.add_days(rule.decide(trial), trial.real)
    rows = []
    for rule, outcome in zip(rules, outcomes, strict=True):
        row: dict[str, Any] = {"procedure": rule.procedure, "looks": rule.looks}
        for name in MEASURES:
            row[name], row[f"{name}_se"] = getattr(outcome, name)()
        rows.append(row | {"controls": rule.controls})
    return rows


def simulate_looks(
    scenario: LiveScenario, policies: list[Policy], trials: int, seed: int, out: Path | None
) -> None:
    if out:
        out.mkdir(parents=True, exist_ok=True)
    rows = measure(scenario, rules_for(policies, scenario.length), trials, seed)
    alpha = policies[0].alpha
    title = f"{scenario}; alpha {alpha:g}; {trials:,} trials"
    cells = [
        [
            row["procedure"],
            row["looks"],
            *(Estimate(row[m], row[f"{m}_se"]).shown(1 if m == "day" else 3) for m in MEASURES),
            row["controls"],
        ]
        for row in rows
    ]
    titles = ["procedure", "looks", *(f"{name} (s.e.)" for name in MEASURES.values()), "controls"]
    print(f"{title}\n\n{table(titles, cells, left=(0, 1, 6))}")
    if out:
        write_csv(out / "results.csv", rows)
        if plots.available():
            plots.measures_of_looks(rows, MEASURES, alpha, title, out / "looks.png")
