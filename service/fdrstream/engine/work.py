"""One call of the engine: what its streams read and write, and what comes of it."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from msgspec import Struct

from fdrstream.arrays import Floats
from fdrstream.engine.grouping import Numbers
from fdrstream.engine.id_memory import Ids
from fdrstream.events.records import Decision, Event, Refusal, Source

if TYPE_CHECKING:
    from fdrstream.engine.journal import Journal
    from fdrstream.engine.stream import Stream


class Outcome(Struct):
    """Every event gave a decision, a refusal, or was a duplicate."""

    decisions: list[Decision]  # in the events' order, with `expired` records among them
    decided: int
    refusals: list[tuple[int, Refusal]]  # with the event's position
    duplicates: int
    p_values: Floats  # one for each hypothesis: of a stream of looks, only its first
    looks: int  # events that a stream of looks took
    opened: list[str]  # new streams
    _by_row: Sequence[Decision | None]

    def rows(self) -> list[int | None]:
        """For each decision, its event's position; None for an `expired` record."""
        rows = (row for row, decision in enumerate(self._by_row) if decision)
        return [None if one.outcome == "expired" else next(rows) for one in self.decisions]


@dataclass(kw_only=True, slots=True)
class Work:
    # By row:
    events: list[Event]
    sources: list[Source]
    streams: list["Stream"]
    numbers: Numbers  # of the streams
    p_values: Floats  # NaN where there is none
    faults: dict[int, Refusal]  # why there is none
    labels: Sequence[Hashable] | None  # of batches
    ids: Ids
    refusals: dict[int, Refusal]
    decisions: list[Decision | None]
    expired: dict[int, list[Decision]] = field(default_factory=dict)  # these come before the row's
    # For the whole call:
    now: float
    window: int
    room: int  # for more open hypotheses
    changed: list["Stream"]
    journal: "Journal"
    tested: list[Floats] = field(default_factory=list)  # p-values, but for those of looks
    first_looks: list[float] = field(default_factory=list)
    decided: int = 0
    looks: int = 0
    openings: int = 0
    has_e_values: bool = False

    def pick(self, by_row: list[Any], rows: Numbers) -> list[Any]:
        """`rows` are in order."""
        return by_row if len(rows) == len(by_row) else [by_row[row] for row in rows.tolist()]

    def put(self, rows: Numbers, decisions: list[Decision], indexes: Numbers) -> None:
        """`rows` are in order."""
        self.decided += len(rows)
        self.ids.note_indexes(rows, indexes)
        if len(rows) == len(self.decisions):
            self.decisions[:] = decisions
        else:
            for row, decision in zip(rows.tolist(), decisions, strict=True):
                self.decisions[row] = decision

    def collect(self, rows: Numbers) -> list[int]:
        """In place of `put`, where `decisions` was filled row by row. Returns the rows decided."""
        decided = [row for row in rows.tolist() if self.decisions[row]]
        decisions: list[Any] = [self.decisions[row] for row in decided]
        self.decided += len(decided)
        self.journal.add([self.streams[row] for row in decided], decisions)
        return decided

    def outcome(self, opened: list[str]) -> Outcome:
        by_row = self.decisions
        decisions: list[Any] = by_row
        if self.expired:
            groups = ([*self.expired.get(row, ()), one] for row, one in enumerate(by_row))
            decisions = [decision for group in groups for decision in group if decision]
        elif self.decided < len(by_row):
            decisions = list(filter(None, by_row))
        refusals = sorted(self.refusals.items(), key=lambda pair: pair[0])
        duplicates = len(by_row) - self.decided - len(refusals)
        tested = np.concatenate([*self.tested, self.first_looks])
        return Outcome(
            decisions, self.decided, refusals, duplicates, tested, self.looks, opened, by_row
        )
