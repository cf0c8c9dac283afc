"""P-values from summary statistics, with one SciPy call per kind of test and batch."""

from collections.abc import Callable
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fdrstream.arrays import Floats
from fdrstream.events.records import Event, Reason, Refusal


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
    p_values = np.full(len(events), np.nan)
    signs = np.array([_SIGNS[event.alternative] for event in events])
    for test in SUMMARY_TESTS:
        if not waiting.any() or not (columns := _columns(events, test.fields)):
            continue
        rows = np.flatnonzero(waiting & ~np.isnan(columns).any(axis=0))
        waiting[rows] = False
        with np.errstate(all="ignore"):
            statistic = test.statistic(*(column[rows] for column in columns))
            p_values[rows] = _tail(statistic, signs[rows])
        overflow = ~np.isfinite(statistic.value) | np.isnan(p_values[rows])
        out_of_range = f"{', '.join(test.fields)} give no finite statistic"
        for detail, faulty in {**statistic.faults, out_of_range: overflow}.items():
            for row in rows[faulty].tolist():
                refusals.setdefault(row, Refusal(Reason.IMPOSSIBLE_SUMMARY, detail))
    for event, p_value in zip(events, p_values.tolist(), strict=True):
        event.p_value = p_value
    for row in np.flatnonzero(waiting).tolist():
        events[row].p_value = None
        if events[row].e_value is None:
            refusals[row] = _no_evidence(events[row])
    return refusals


def _columns(events: list[Event], fields: tuple[str, ...]) -> list[Floats]:
    """NaN where a field is absent; nothing at all if no event can be complete."""
    columns = []
    for field in reversed(fields):  # the last field tells the tests apart
        values = list(map(attrgetter(field), events))
        if values[0] is None and values.count(None) == len(values):
            return []
        columns.append(np.array(values, dtype=float))
    return columns[::-1]


def _tail(statistic: Statistic, signs: NDArray[np.int_]) -> Floats:
    from scipy.special import ndtr, stdtr  # slow to load, and often not needed

    value, degrees_of_freedom, _ = statistic
    at = np.where(signs == 0, -np.abs(value), -signs * value)
    tail = ndtr(at) if degrees_of_freedom is None else stdtr(degrees_of_freedom, at)
    return np.asarray(np.where(signs == 0, np.minimum(2 * tail, 1), tail))


def _no_evidence(event: Event) -> Refusal:
    def absent(test: SummaryTest) -> list[str]:
        return [field for field in test.fields if getattr(event, field) is None]

    closest = max(SUMMARY_TESTS, key=lambda test: len(test.fields) - len(absent(test)))
    if len(absent(closest)) == len(closest.fields):
        detail = "p_value is absent or empty, and there are no summary fields to compute it from"
    else:
        detail = f"p_value is absent or empty, and the summary lacks {', '.join(absent(closest))}"
    return Refusal(Reason.MISSING_EVIDENCE, detail)
