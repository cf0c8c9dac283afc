"""P-values from summary statistics, with one SciPy call per kind of test and batch."""

import struct
from collections.abc import Callable
from math import inf, nan
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fdrstream.arrays import Floats, column
from fdrstream.events.records import Decision, Event, Reason, Refusal


class Statistic(NamedTuple):
    value: Floats
    degrees_of_freedom: Floats | None  # None: normal
    faults: dict[str, NDArray[np.bool_]]


def _z(z: Floats) -> Statistic:
    return Statistic(z, None, {})


def _t(t: Floats, degrees_of_freedom: Floats) -> Statistic:
    return Statistic(t, degrees_of_freedom, {})


def _two_proportions(n_c: Floats, x_c: Floats, n_t: Floats, x_t: Floats) -> Statistic:
    pooled = (x_c + x_t) / (n_c + n_t)
    z = (x_t / n_t - x_c / n_c) / np.sqrt(pooled * (1 - pooled) * (1 / n_c + 1 / n_t))
    faults = {
        "control_n must be at least 1": n_c < 1,
        "treatment_n must be at least 1": n_t < 1,
        "control_successes exceeds control_n": x_c > n_c,
        "treatment_successes exceeds treatment_n": x_t > n_t,
        "control_successes and treatment_successes are both 0: no variance": pooled == 0,
        "control_successes and treatment_successes both equal n: no variance": pooled == 1,
    }
    return Statistic(z, None, faults)


def _welch(
    n_c: Floats, mean_c: Floats, var_c: Floats, n_t: Floats, mean_t: Floats, var_t: Floats
) -> Statistic:
    error = var_c / n_c + var_t / n_t
    share = var_c / n_c / error
    degrees_of_freedom = 1 / (share**2 / (n_c - 1) + (1 - share) ** 2 / (n_t - 1))
    faults = {
        "control_n must be at least 2 for Welch's test": n_c < 2,
        "treatment_n must be at least 2 for Welch's test": n_t < 2,
        "control_variance and treatment_variance are both 0": error == 0,
    }
    return Statistic((mean_t - mean_c) / np.sqrt(error), degrees_of_freedom, faults)


class SummaryTest(NamedTuple):
    fields: tuple[str, ...]
    statistic: Callable[..., Statistic]


def _both_arms(*names: str) -> tuple[str, ...]:
    return tuple(f"{arm}_{name}" for arm in ("control", "treatment") for name in names)


SUMMARY_TESTS = (
    SummaryTest(("z_statistic",), _z),
    SummaryTest(("t_statistic", "degrees_of_freedom"), _t),
    SummaryTest(_both_arms("n", "successes"), _two_proportions),
    SummaryTest(_both_arms("n", "mean", "variance"), _welch),
)
SUMMARY_FIELDS = tuple(dict.fromkeys(field for test in SUMMARY_TESTS for field in test.fields))
_SIGNS = {None: 0, "two-sided": 0, "greater": 1, "less": -1}


def fill_p_values(events: list[Event]) -> dict[int, Refusal]:
    """Set each event's `p_value`. Returns, by position, those that have no usable evidence."""
    refusals: dict[int, Refusal] = {}
    waiting = np.ones(len(events), dtype=bool)
    tails = np.full(len(events), np.nan)
    for test in SUMMARY_TESTS:
        if not waiting.any() or not (columns := _columns(events, test.fields)):
            continue
        rows = np.flatnonzero(waiting & ~np.isnan(columns).any(axis=0))
        waiting[rows] = False
        with np.errstate(all="ignore"):
            statistic = test.statistic(*(values[rows] for values in columns))
            tails[rows] = _signed_tails(statistic)
        overflow = ~np.isfinite(statistic.value) | np.isnan(tails[rows])
        out_of_range = f"{', '.join(test.fields)} give no finite statistic"
        for detail, faulty in {**statistic.faults, out_of_range: overflow}.items():
            for row in rows[faulty].tolist():
                refusals.setdefault(row, Refusal(Reason.IMPOSSIBLE_SUMMARY, detail))
    p_values = _p_values(tails, [event.alternative for event in events])
    for event, p_value, tail in zip(events, p_values.tolist(), tails.tolist(), strict=True):
        event.p_value, event.tail = p_value, tail
    for row in [*np.flatnonzero(waiting).tolist(), *refusals]:
        events[row].p_value = events[row].tail = None
        if row not in refusals and events[row].e_value is None:
            refusals[row] = _no_evidence(events[row])
    return refusals


def complete(events: list[Event]) -> dict[int, Refusal]:
    """`fill_p_values` for those that lack one."""
    rows = [row for row, event in enumerate(events) if event.p_value is None]
    lacking = events if len(rows) == len(events) else [events[row] for row in rows]
    return {rows[at]: why for at, why in fill_p_values(lacking).items()} if rows else {}


def p_value_column(events: list[Event]) -> tuple[Floats, dict[int, Refusal]]:
    """After `complete`: NaN where there is none, and why."""
    try:
        return column("d", [event.p_value for event in events]).copy(), {}
    except struct.error:
        faults = complete(events)
        return column("d", [nan if e.p_value is None else e.p_value for e in events]).copy(), faults


def _columns(events: list[Event], fields: tuple[str, ...]) -> list[Floats]:
    """NaN where a field is absent; nothing at all if no event can be complete."""
    columns = []
    for field in reversed(fields):  # the last field tells the tests apart
        values = list(map(attrgetter(field), events))
        if values[0] is None and values.count(None) == len(values):
            return []
        try:
            columns.append(column("d", values))
        except struct.error:
            columns.append(np.array(values, dtype=float))
    return columns[::-1]


def _signed_tails(statistic: Statistic) -> Floats:
    from scipy.special import ndtr, stdtr  # slow to load, and often not needed

    value, degrees_of_freedom, _ = statistic
    at = -np.abs(value)
    tails = ndtr(at) if degrees_of_freedom is None else stdtr(degrees_of_freedom, at)
    return np.asarray(np.copysign(tails, value))


def _p_values(signed_tails: Floats, alternatives: list[Any]) -> Floats:
    tails = np.abs(signed_tails)
    two_sided: Floats = np.minimum(2 * tails, 1)
    if not any(alternatives):
        return two_sided
    signs = np.array([_SIGNS[alternative] for alternative in alternatives])
    one_sided = np.where(np.signbit(signed_tails) == (signs < 0), tails, 1 - tails)
    return np.where(signs == 0, two_sided, one_sided)


def add_directions(events: list[Event], decisions: list[Decision]) -> bool:
    """Returns whether any event had a statistic or an arm."""
    rows = [
        row
        for row, event in enumerate(events)
        if event.control_mean is not None
        or event.control_successes is not None
        or event.z_statistic is not None
        or event.t_statistic is not None
    ]
    for row in rows:
        decision = decisions[row]
        decision.direction, decision.effect = direction_and_effect(events[row])
    return bool(rows)


def direction_and_effect(e: Event) -> tuple[str | None, float | None]:
    """The statistic's sign outranks the arms': it may be adjusted, and it is what was tested."""
    effect, n_c, n_t = None, e.control_n, e.treatment_n
    if e.control_successes is not None and e.treatment_successes is not None and n_c and n_t:
        effect = e.treatment_successes / n_t - e.control_successes / n_c
    elif e.control_mean is not None and e.treatment_mean is not None:
        effect = e.treatment_mean - e.control_mean
    if e.z_statistic is not None:
        lean: float | None = e.z_statistic
    elif e.t_statistic is not None and (e.tail is None or e.degrees_of_freedom):
        lean = e.t_statistic
    else:
        lean = effect
    direction = None if not lean else "greater" if lean > 0.0 else "less"
    return direction, effect if effect is None or -inf < effect < inf else None


def _no_evidence(event: Event) -> Refusal:
    def absent(test: SummaryTest) -> list[str]:
        return [field for field in test.fields if getattr(event, field) is None]

    closest = max(SUMMARY_TESTS, key=lambda test: len(test.fields) - len(absent(test)))
    if len(absent(closest)) == len(closest.fields):
        detail = "p_value is absent or empty, and there are no summary fields to compute it from"
    else:
        detail = f"p_value is absent or empty, and the summary lacks {', '.join(absent(closest))}"
    return Refusal(Reason.MISSING_EVIDENCE, detail)
