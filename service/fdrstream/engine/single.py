"""Streams with one result for each hypothesis.

Nearly every event comes this way, so the work goes by columns: each stream's run of tests is one
call of its procedure, and all else follows from the levels that it returns.
"""

from typing import Any, NamedTuple

import numpy as np

from fdrstream.arrays import Floats, column
from fdrstream.engine.grouping import Numbers, group
from fdrstream.engine.stream import Stream
from fdrstream.engine.work import Work
from fdrstream.events.records import SCHEMA_VERSION, Decision
from fdrstream.events.summaries import add_directions
from fdrstream.procedures import Procedure
from fdrstream.state.stream_records import ENTRY


class _Tested(NamedTuple):
    rows: Numbers
    indexes: Numbers
    levels: Floats
    next_levels: Floats
    discoveries: Numbers


class SingleStream(Stream):
    __slots__ = ("routine_tests",)

    def __init__(self, name: str, procedure: Procedure[Any], life: int = 1) -> None:
        super().__init__(name, procedure, life)
        # Up to this many tests, a new id with a p-value needs none of the checks of `admit`.
        self.routine_tests = procedure.horizon if procedure.evidence == "p_value" else 0

    @staticmethod
    def take(rows: Numbers, work: Work) -> None:
        tested = _test(rows, work)
        # Back in the events' order.
        places = np.full(len(work.events), -1)
        places[tested.rows] = np.arange(len(tested.rows))
        places = places[places >= 0]
        _write(_Tested(*(values[places] for values in tested)), work)

    @property
    def is_full(self) -> bool:
        return self.ids.last_index >= self.procedure.horizon

    def admit_each(self, rows: list[int], work: Work) -> list[float]:
        """The p-values to test. Rows that are not tested get NaN in `work.p_values`."""
        admitted = []
        for row in rows:
            if (evidence := self.admit(row, work)) is None:
                work.p_values[row] = np.nan
            else:
                work.p_values[row] = p = self.procedure.as_p_value(evidence)
                admitted.append(p)
        return admitted


def _test(rows: Numbers, work: Work) -> _Tested:
    """Moves the streams on. What it returns is sorted by stream."""
    order, ends = group(work.numbers[rows])
    rows, starts = rows[order], np.concatenate(([0], ends[:-1]))
    p_values, entries = work.p_values[rows].tolist(), work.ids.entries(rows, work.p_values)
    in_doubt = ~work.ids.are_new[rows] | np.isnan(work.p_values[rows])
    streams: list[Any] = [work.streams[row] for row in rows[starts].tolist()]
    doubts, size = np.logical_or.reduceat(in_doubt, starts).tolist(), ENTRY.size
    levels: list[float] = []  # for each run: its first level, and the next after each test
    counts: list[int] = []
    for stream, start, end, doubt in zip(
        streams, starts.tolist(), ends.tolist(), doubts, strict=True
    ):
        procedure = stream.procedure
        if doubt or procedure.tests + end - start > stream.routine_tests:
            run = stream.admit_each(rows[start:end].tolist(), work)
        else:
            run = p_values[start:end]
            stream.ids.entries += entries[start * size : end * size]
        counts += len(run), procedure.tests, procedure.discoveries
        levels += procedure.run(run)

    rows = rows[~np.isnan(work.p_values[rows])]
    lengths, tests_before, found_before = column("q", counts).reshape(-1, 3).T
    runs, firsts = np.repeat(np.arange(len(lengths)), lengths), lengths.cumsum() - lengths
    places, all_levels = np.arange(len(rows)), column("d", levels)
    own_levels = all_levels[places + runs]
    found = np.concatenate(([0], np.cumsum(work.p_values[rows] <= own_levels)))
    return _Tested(
        rows,
        indexes=(tests_before - firsts)[runs] + places + 1,
        levels=own_levels,
        next_levels=all_levels[places + runs + 1],
        discoveries=(found_before - found[firsts])[runs] + found[1:],
    )


def _write(tested: _Tested, work: Work) -> None:
    rows, p_values = tested.rows, work.p_values[tested.rows]
    events, streams, sources = (
        work.pick(its, rows) for its in (work.events, work.streams, work.sources)
    )
    found = p_values <= tested.levels
    columns = tested.indexes, tested.levels, found, tested.discoveries, tested.next_levels
    # By position: keywords would cost as much again as all the rest.
    decisions = [
        Decision(
            SCHEMA_VERSION,
            stream.name,
            event.id or str(source),
            index,
            event.p_value,
            level,
            discovery,
            discoveries,
            next_level,
            stream.procedure_name,
            stream.alpha,
            event.timestamp,
            event.metadata,
            source,
            None,
            None,
            None,
            stream.life,
        )
        for event, stream, source, index, level, discovery, discoveries, next_level in zip(
            events, streams, sources, *(values.tolist() for values in columns), strict=True
        )
    ]
    if work.has_e_values:
        for decision, event, stream, p in zip(
            decisions, events, streams, p_values.tolist(), strict=True
        ):
            if stream.procedure.evidence == "e_value":
                decision.p_value, decision.e_value = p, event.e_value
    directed = add_directions(events, decisions)
    for at in np.flatnonzero(found).tolist():
        streams[at].show_discovery(decisions[at], work.now)
    work.put(rows, decisions, tested.indexes)
    work.tested.append(p_values)
    numbers = work.numbers[rows]
    work.journal.add_columns(
        streams, numbers, decisions, tested.indexes, p_values, tested.levels, directed
    )
