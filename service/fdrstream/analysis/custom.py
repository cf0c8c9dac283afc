"""`simulate`: every procedure on a stream shaped like the user's own."""

from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from fdrstream.analysis import plots
from fdrstream.analysis.rules import (
    BASELINES,
    FLAT,
    baseline,
    guarantee,
    in_batches,
    stepwise,
    with_flat_sequence,
)
from fdrstream.analysis.trials import Estimate, Outcomes, in_blocks, noise, two_sided, write_csv
from fdrstream.arrays import Floats
from fdrstream.procedures import REGISTRY, Policy
from fdrstream.procedures.base import ENDLESS
from fdrstream.terminal import table, tell

MEASURES = {"fdr": "FDR", "mfdr": "mFDR", "fwer": "FWER", "power": "power"}


class Scenario(NamedTuple):
    """Two-sided z-tests, of which a random `share` have mean `effect`."""

    length: int = 1000
    share: float = 0.1
    effect: float = 3.0
    correlation: float = 0.0
    batch_size: int = 50  # for the batch procedures

    def __str__(self) -> str:
        return (
            f"{self.length:,} tests, {self.share:.3g} of them real at z = {self.effect:g}, "
            f"correlation {self.correlation:g}, batches of {self.batch_size:,}"
        )


def likelihood_ratio(z: Floats, effect: float) -> Floats:
    """An e-value against a mean of plus or minus `effect`."""
    with np.errstate(over="ignore"):
        return np.asarray(np.exp(np.logaddexp(effect * z, -effect * z) - effect**2 / 2) / 2)


def run_trials(
    scenario: Scenario, policies: dict[str, Policy], alpha: float, trials: int, seed: int
) -> dict[str, Outcomes]:
    random = np.random.default_rng(seed)
    outcomes: dict[str, Outcomes] = defaultdict(Outcomes)
    with tqdm(total=trials * len(policies), unit=" trials", disable=None, leave=False) as bar:
        for shape in in_blocks(trials, scenario.length):
            real = random.random(shape) < scenario.share
            z = scenario.effect * real + noise(random, shape, scenario.correlation)
            evidence = {"p_value": two_sided(z), "e_value": likelihood_ratio(z, scenario.effect)}
            for rule, policy in policies.items():
                procedure = REGISTRY[policy.procedure]
                values = evidence[procedure.evidence]
                if procedure.kind == "batch":
                    found = in_batches(policy, values, range(0, shape[1], scenario.batch_size))
                else:
                    found = stepwise(policy, values)
                outcomes[rule].add(found, real)
                bar.update(shape[0])
            for rule in BASELINES:
                outcomes[rule].add(baseline(rule, evidence["p_value"], alpha), real)
    return outcomes


def simulate(
    scenario: Scenario, policies: list[Policy], trials: int, seed: int, out: Path | None
) -> None:
    if out:
        out.mkdir(parents=True, exist_ok=True)
    named, alpha = {policy.procedure: policy for policy in policies}, policies[0].alpha
    if "lond" in named and named["lond"].horizon == ENDLESS:
        named["lond" + FLAT] = with_flat_sequence(named["lond"], scenario.length)
    outcomes = run_trials(scenario, named, alpha, trials, seed)
    flat = outcomes.pop("lond" + FLAT, None)
    rows: list[dict[str, Any]] = []
    for rule, outcome in outcomes.items():
        row: dict[str, Any] = {"dependent": int(scenario.correlation > 0), "scenario": "I"}
        row |= {"pi": scenario.share, "procedure": rule}
        for measure in MEASURES:
            row[measure], row[f"{measure}_se"] = getattr(outcome, measure)()
        rows.append(row | {"relative_power": outcome.power_relative_to(outcomes["bh"]).value})
    title = f"{scenario}; alpha {alpha:g}; {trials:,} trials"
    cells = [
        [
            row["procedure"],
            *(Estimate(row[measure], row[f"{measure}_se"]).shown(4) for measure in MEASURES),
            guarantee(row["procedure"]),
        ]
        for row in rows
    ]
    titles = ["procedure", *(f"{name} (s.e.)" for name in MEASURES.values()), "guarantee"]
    print(f"{title}\n\n{table(titles, cells, left=(0, 5))}")
    if flat and flat.true.any():
        tell(
            "",
            f"With the flat sequence (--horizon {scenario.length}), for streams whose number of "
            f"tests is known, lond has power {flat.power().shown(4)}.",
        )
    if out:
        write_csv(out / "results.csv", rows)
        if plots.available():
            plots.measures_by_rule(rows, MEASURES, alpha, title, out / "procedures.png")
