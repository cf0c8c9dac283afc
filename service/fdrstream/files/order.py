"""Order is part of the guarantee: noticing rows that are sorted by evidence, or against time."""

import math
import re
import struct
from collections import defaultdict
from collections.abc import Callable, Sequence
from copy import deepcopy
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdrstream.arrays import Floats, column
from fdrstream.errors import excerpt
from fdrstream.events.records import Event, Refusal
from fdrstream.files.rows import Aside, Rows
from fdrstream.files.steps import Latest, Numbers, Steps
from fdrstream.files.times import is_iso, moments
from fdrstream.terminal import counted

_CHANCE = 1e-3  # of a warning for rows in random order, over all streams
# How plain the pattern must be too, as long real streams are never quite random:
_ONE_WAY, _FEW_TURNS, _TREND = 0.7, 0.1, 0.3
_FEWEST_STEPS = 6
_MOST_HYPOTHESES = 100_000
_SLOW_DATES = 500  # how many of a chunk's dates are read, if they are not ISO 8601 in UTC


class OrderWatch:
    """`kind_of` gives the kind of a stream's procedure, or is None if all are of single tests."""

    def __init__(self, kind_of: Callable[[str], str] | None) -> None:
        self._kind_of, self._kinds = kind_of, dict[str, str]()
        self._numbers: dict[str, int] = defaultdict(count().__next__)
        self._evidence = Steps()
        self._clocks = [_Clock()]  # and a second, once a date can be read in two ways
        self._seen: set[int] = set()

    def add(self, rows: Rows, parsed: Sequence[Event | Refusal]) -> None:
        """After the engine has given the events their p-values."""
        events: Sequence[Any] = parsed
        try:
            named = [event.stream for event in events]
        except AttributeError:
            events = [event if type(event) is Event else Event() for event in parsed]
            named = [event.stream for event in events]
        names = map(self._numbers.__getitem__, named)
        streams = np.fromiter(names, np.intp, len(events))
        order = np.argsort(streams.astype(np.min_scalar_type(len(self._numbers))), kind="stable")
        evidence = _floats([event.p_value for event in events])
        for n in np.flatnonzero(np.isnan(evidence)).tolist():
            if (e_value := events[n].e_value) is not None:
                evidence[n] = 1 / (1 + e_value)
        if self._kind_of:
            evidence[self._followers(rows, events, evidence, self._kind_of)] = np.nan
        kept = order[~np.isnan(evidence[order])]
        self._evidence.add(streams[kept], evidence[kept])
        if Aside.TIME in rows.aside:
            cells = rows.by_event(rows.aside[Aside.TIME])
        else:
            cells = [event.timestamp for event in events]
        if any(cells):
            day_first, month_first = _moments(cells)
            if day_first is not month_first and len(self._clocks) == 1:
                self._clocks.append(deepcopy(self._clocks[0]))
            for clock, times in zip(self._clocks, (day_first, month_first), strict=False):
                kept = order[~np.isnan(times[order])]
                if (back := clock.add(streams[kept], times[kept])).any() and not clock.line:
                    clock.line = rows.lines[rows.origins[kept[back].min()]]

    def _followers(
        self, rows: Rows, events: Sequence[Event], evidence: Floats, kind_of: Callable[[str], str]
    ) -> list[int]:
        """Later looks grow stronger by rights, and the order within a batch does not matter."""
        followers, batches = [], set()
        for n in np.flatnonzero(~np.isnan(evidence)).tolist():
            stream, name = events[n].stream, events[n].id
            kind = self._kinds.get(stream) or self._kinds.setdefault(stream, kind_of(stream))
            if kind == "batch" and rows.batches:
                if (stream, rows.batches[n]) in batches:
                    followers.append(n)
                batches.add((stream, rows.batches[n]))
            elif kind == "looks" and name:
                if hash((stream, name)) in self._seen or len(self._seen) >= _MOST_HYPOTHESES:
                    followers.append(n)
                else:
                    self._seen.add(hash((stream, name)))
        return followers

    def by_evidence(self) -> str | None:
        """What is sorted, in words."""
        if not (found := np.flatnonzero(self._sorted_streams())).size:
            return None
        others = f" (and of {counted(len(found) - 1, 'other')})" if len(found) > 1 else ""
        name = excerpt(list(self._numbers)[found[0]])
        return f"the rows of stream {name}{others} are sorted by their evidence, beyond chance"

    def _sorted_streams(self) -> NDArray[np.bool_]:
        values, rises, falls, turns = self._evidence.counts
        steps = rises + falls
        limit = math.log(_CHANCE / max(1, int((steps >= _FEWEST_STEPS).sum())))
        n, against = steps + 1, np.minimum(rises, falls)
        # The falls of a random order are the whole part of a sum of n uniform numbers. So at most
        # d have a chance under (d + 1)^n / n!, and under the normal bound for that sum.
        factorial = np.array([math.lgamma(k + 1) for k in n.tolist()])
        chance = np.minimum(
            n * np.log(against + 1) - factorial, -6 * (n / 2 - against - 1) ** 2 / n
        )
        one_way = (against <= (1 - _ONE_WAY) * steps) & (steps > 0)
        found: NDArray[np.bool_] = one_way & (chance + math.log(2) < limit)
        # Many short streams can each be sorted by chance, but not all together.
        lead, spread = abs(rises.sum() - falls.sum()), (n[steps > 0] + 1).sum() / 3
        if lead > (2 * _ONE_WAY - 1) * steps.sum() and lead**2 / (2 * spread) > 7 - limit:
            found |= one_way
        if not any(clock.runs_forward for clock in self._clocks):  # else it is time's doing
            # Sorted by a signed statistic, p-values rise and then fall.
            missing_turns = 2 * (n - 2) / 3 - turns
            plain = (turns <= _FEW_TURNS * n) & (missing_turns > 0)
            found |= plain & (missing_turns**2 / (2 * 16 * n / 90) > 2 - limit)
            # Sorted by something that goes with the evidence, they drift.
            trend = self._evidence.trend()
            found |= (np.abs(trend) >= _TREND) & (trend**2 * (values - 1) / 2 > 2 - limit)
        return found

    def against_time(self) -> str | None:
        """In words, unless some reading of the dates has them in order."""
        most = max(clock.read for clock in self._clocks)
        clock = min((c for c in self._clocks if c.read == most), key=lambda c: c.backward)
        if not clock.backward:
            return None
        rows = counted(clock.backward, "row is", "rows are")
        return f"{rows} earlier than the one before in the same stream, first line {clock.line}"


class _Clock:
    def __init__(self) -> None:
        self._latest = Latest()
        self.read = self.forward = self.backward = self.line = 0

    def add(self, streams: Numbers, times: Floats) -> NDArray[np.bool_]:
        """Returns which go back in time."""
        earlier = self._latest.before(streams, times)
        self.read += len(times)
        self.forward += int((times > earlier).sum())
        self.backward += int((times < earlier).sum())
        return times < earlier

    @property
    def runs_forward(self) -> bool:
        return not self.backward and self.forward > self.read / 20


def _floats(values: list[Any]) -> Floats:
    """NaN for None."""
    try:
        return column("d", values).copy()
    except struct.error:
        return np.array(values, dtype=float)


def _moments(cells: list[Any]) -> tuple[Floats, Floats]:
    first = next(filter(None, cells))
    is_utc = is_iso(first) and not re.search(r"[+-](?!00:00)\d\d(:?\d\d)?$", first[10:])
    if not isinstance(first, str) or is_utc or first.replace(".", "", 1).isdigit():
        return moments(cells)
    times = np.full((2, len(cells)), np.nan)
    every = len(cells) // _SLOW_DATES + 1
    times[:, ::every] = moments(cells[::every])
    return times[0], times[1]
