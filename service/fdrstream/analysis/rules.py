"""Rules applied to whole streams at once. Arrays have one row per stream or trial."""

from collections.abc import Callable
from typing import cast

import numpy as np
from numpy.typing import NDArray
from scipy.stats import false_discovery_control

from fdrstream.arrays import Floats
from fdrstream.procedures import REGISTRY, Policy
from fdrstream.procedures.base import SequencePolicy
from fdrstream.procedures.foster_stine import FosterStinePolicy

Flags = NDArray[np.bool_]

BASELINES = {
    "bh": "FDR; positive dependence (PRDS); offline",
    "by": "FDR; any dependence; offline",
    "uncorrected": "none",
}


def guarantee(rule: str) -> str:
    return BASELINES.get(rule) or str(REGISTRY[rule].guarantee)


def baseline(rule: str, p: Floats, alpha: float) -> Flags:
    adjusted = p if rule == "uncorrected" else false_discovery_control(p, axis=-1, method=rule)
    return np.asarray(adjusted <= alpha).reshape(p.shape)


def stepwise(policy: Policy, evidence: Floats) -> Flags:
    """The very code that the service runs. Tests past a horizon are no discoveries."""
    found = np.zeros(evidence.shape, dtype=bool)
    for row, values in zip(found, evidence, strict=True):
        procedure = policy.start()
        tested = values[: policy.horizon].tolist()
        if procedure.kind != "single":
            row[: len(tested)] = [procedure.test(p).discovery for p in tested]
            continue
        p_values = tested if procedure.evidence == "p_value" else map(procedure.as_p_value, tested)
        row[: len(tested)] = list(map(procedure.step, p_values))
    return found


def across_trials(policy: Policy, p: Floats) -> Flags:
    """The paper's procedures for many trials at once. A test holds this equal to `stepwise`."""
    trials, length = p.shape
    found = np.zeros((length, trials), dtype=bool)
    discoveries, last = np.zeros(trials), np.zeros(trials, dtype=int)
    level = _level_rule(policy, length, trials)
    for t, column in enumerate(np.ascontiguousarray(p.T), start=1):
        found[t - 1] = now = column <= level(t, discoveries, last)
        discoveries += now
        last[now] = t
    return found.T


_LevelRule = Callable[[int, Floats, NDArray[np.int_]], Floats]


def _level_rule(policy: Policy, length: int, trials: int) -> _LevelRule:
    if isinstance(policy, FosterStinePolicy):
        return _investor(policy, trials)
    g = cast(SequencePolicy, policy).g
    beta = policy.alpha * np.array([0, *map(g, range(1, length + 1))])
    harmonic = np.cumsum([0, *(1 / np.arange(1, length + 1))])
    rules: dict[str, _LevelRule] = {
        "lord": lambda t, discoveries, last: beta[t - last],
        "lond": lambda t, discoveries, last: beta[t] * (discoveries + 1),
        "lond_dep": lambda t, discoveries, last: beta[t] * (discoveries + 1) / harmonic[t],
        "alpha_spending": lambda t, discoveries, last: beta[t],
    }
    return rules[policy.procedure]


def _investor(policy: FosterStinePolicy, trials: int) -> _LevelRule:
    wealth, bet = np.full(trials, policy.w0), np.zeros(trials)

    def level(t: int, discoveries: Floats, last: NDArray[np.int_]) -> Floats:
        if t > 1:
            all_in = bet >= wealth / (1 + wealth)
            cost = np.where(all_in, wealth, np.minimum(wealth, bet / (1 - bet)))
            wealth[:] += np.where(last == t - 1, policy.alpha, -cost)
        bet[:] = wealth / (1 + np.maximum(t - last, wealth))
        return bet

    return level
