"""Rules applied to whole streams at once. Arrays have one row per stream or trial."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray
from scipy.stats import false_discovery_control

from fdrstream.arrays import Floats
from fdrstream.procedures import REGISTRY, Policy, parse_policy
from fdrstream.procedures.base import SequencePolicy
from fdrstream.procedures.batches import BatchProcedure
from fdrstream.procedures.foster_stine import FosterStinePolicy

Flags = NDArray[np.bool_]

BASELINES = {
    "bh": "FDR; positive dependence (PRDS); offline",
    "by": "FDR; any dependence; offline",
    "uncorrected": "none",
}
# These spend g by position in the stream, so a fading g soon leaves them little.
GAIN_FROM_FLAT = ("lond", "lond_dep", "looks_lond", "looks_lond_dep")
FLAT = "+flat"
PEEKING = "peeking"


def guarantee(rule: str) -> str:
    if rule == PEEKING:
        return "none; p <= alpha at any look"
    return BASELINES.get(rule) or str(REGISTRY[rule.removesuffix(FLAT)].guarantee)


def with_flat_sequence(policy: Policy, horizon: int) -> Policy:
    return parse_policy(policy.as_dict() | {"sequence": {"kind": "flat", "horizon": horizon}})


def baseline(rule: str, p: Floats, alpha: float) -> Flags:
    adjusted = p if rule == "uncorrected" else false_discovery_control(p, axis=-1, method=rule)
    return np.asarray(adjusted <= alpha).reshape(p.shape)


def stepwise(policy: Policy, evidence: Floats) -> Flags:
    """The very code that the service runs. Tests past a horizon are no discoveries."""
    found = np.zeros(evidence.shape, dtype=bool)
    for row, values in zip(found, evidence, strict=True):
        procedure = policy.start()
        tested = values[: policy.horizon].tolist()
        p_values = tested if procedure.evidence == "p_value" else map(procedure.as_p_value, tested)
        row[: len(tested)] = list(map(procedure.step, p_values))
    return found


def in_batches(policy: Policy, p: Floats, starts: Sequence[int]) -> Flags:
    """Like `stepwise`, with a new batch at each of these columns, the first of which is 0."""
    thresholds = np.full(p.shape, -1.0)
    spans = list(pairwise([*starts, p.shape[1]]))[: policy.horizon]
    for row, values in zip(thresholds, p.tolist(), strict=True):
        procedure = cast(BatchProcedure[Any], policy.start())
        for start, end in spans:
            row[start:end] = procedure.step_batch(values[start:end])[1]
    return np.asarray(p <= thresholds)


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
