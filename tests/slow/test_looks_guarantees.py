"""The procedures for looks keep their guarantees, and agree with an independent simulation."""

import math

import numpy as np
import pytest

from fdrstream.analysis.live import LiveScenario, Trial
from fdrstream.analysis.looks import measure, rules_for
from fdrstream.analysis.trials import Estimate
from fdrstream.procedures import parse_policy

POLICIES = [parse_policy({"procedure": f"looks_{name}"}) for name in ("lond", "lond_dep", "lord")]
# FDR, power and day of discovery in the default scenario, from 2,000 trials of separate code.
DIRECT = {
    ("uncorrected", "peeking"): (0.742, 0.932, 10.8),
    ("lord", "peeking"): (0.339, 0.550, 22.0),
    ("addis", "peeking"): (0.421, 0.763, 17.4),
    ("lord", "last only"): (0.039, 0.401, 40.0),
    ("addis", "last only"): (0.042, 0.590, 40.1),
    ("lond_dep", "last only"): (0.004, 0.187, 39.5),
    ("looks_lord", "plan"): (0.033, 0.495, 34.5),
    ("looks_lord", "no plan"): (0.011, 0.237, 27.3),
    ("looks_lond+flat", "plan"): (0.018, 0.544, 34.5),
    ("looks_lond+flat", "no plan"): (0.006, 0.312, 27.1),
    ("looks_lond", "plan"): (0.002, 0.365, 36.3),
    ("looks_lond_dep", "plan"): (0.000, 0.248, 37.1),
    ("looks_lond_dep+flat", "plan"): (0.003, 0.394, 36.0),
}


def test_the_default_scenario_agrees_with_a_direct_simulation():
    rules = [rule for rule in rules_for(POLICIES, 500) if rule[:2] in DIRECT]
    rows = measure(LiveScenario(), rules, trials=30, seed=1)
    assert len(rows) == len(DIRECT)
    for row in rows:
        expected = DIRECT[row["procedure"], row["looks"]]
        for name, value, slack in zip(
            ("fdr", "power", "day"), expected, (0.003, 0.003, 0.1), strict=True
        ):
            assert abs(row[name] - value) <= 3 * math.hypot(row[f"{name}_se"], slack), (name, row)


def falsehoods(days, real):
    """For each discovery in the order of time, whether it is false."""
    [found] = np.nonzero(days)
    return (~real[found[np.argsort(found + days[found], kind="stable")]]).tolist()


def worst_fdr(runs):
    shares = [np.cumsum(run) / np.arange(1, len(run) + 1) for run in runs]
    return Estimate.mean_of(np.array([share.max(initial=0) for share in shares]))


def mfdr_on_stopping_at_the_first_false_discovery(runs):
    found = [run.index(True) + 1 if any(run) else max(len(run), 1) for run in runs]
    return Estimate.ratio_of(np.array([any(run) for run in runs], dtype=float), np.array(found))


@pytest.mark.parametrize(
    ("scenario", "covered"),
    [
        (LiveScenario(8, share=0), ["looks_lond+flat", "looks_lond_dep+flat", "looks_lord"]),
        (LiveScenario(8, share=0.3), ["looks_lond+flat", "looks_lond_dep+flat", "looks_lord"]),
        (LiveScenario(8, share=0.3, correlation=0.8, volatility=4), ["looks_lond_dep+flat"]),
    ],
    ids=["all null", "independent", "dependent and revised"],
)
def test_each_guarantee_holds_for_one_who_stops_at_the_worst_moment(scenario, covered):
    rules = [
        rule
        for rule in rules_for(POLICIES, scenario.length)
        if rule.looks == "peeking"
        or (rule.procedure in covered and (rule.looks == "plan" or scenario.volatility == 1))
    ]
    random, runs_by_rule = np.random.default_rng(1), [[] for _ in rules]
    for _ in range(1000):
        trial = Trial(scenario, random)
        for rule, runs in zip(rules, runs_by_rule, strict=True):
            runs.append(falsehoods(rule.decide(trial), trial.real))
    for rule, runs in zip(rules, runs_by_rule, strict=True):
        is_marginal = rule.controls == "mFDR"
        rate = (mfdr_on_stopping_at_the_first_false_discovery if is_marginal else worst_fdr)(runs)
        assert (rate.value - 3 * rate.error > 0.05) == (rule.looks == "peeking"), (rule[:2], rate)
        assert sum(map(len, runs)) > 1000 * scenario.share
