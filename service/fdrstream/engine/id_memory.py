"""Which events repeat an id that their stream remembers. Works on a whole call's events at once."""

from collections.abc import Callable, Sequence

import numpy as np

from fdrstream.arrays import column
from fdrstream.engine.id_index import IdIndex
from fdrstream.engine.id_log import IdLog, digests
from fdrstream.events.records import Decision, Event

_NO_ID = digests([Event()])[0]


class IdMemory:
    def __init__(self, logs: Callable[[], list[IdLog]], window: int) -> None:
        self._logs, self._window = logs, window
        self._index: IdIndex | None = None

    def outdate(self) -> None:
        """The logs were changed directly."""
        self._index = None

    def index(self, incoming: int = 0) -> IdIndex:
        if self._index is None or not self._index.has_room(incoming):
            self._index = None  # first, so that two tables are never held
            self._index = IdIndex(self._logs(), incoming)
        return self._index

    def look_up(self, events: Sequence[Event]) -> "Ids":
        return Ids(self.index(len(events)), self._window, events)


class Ids:
    """The ids of one call's events, by row. `close` ends their use."""

    def __init__(self, index: IdIndex, window: int, events: Sequence[Event]) -> None:
        self._index, self._window = index, window
        self._digests = digests(events)
        self._slots, doubtful = index.claim(self._digests)
        in_order = np.sort(self._slots)
        if len(twice := in_order[1:][in_order[1:] == in_order[:-1]]):
            doubtful |= np.isin(self._slots, twice)
        self._certain = ~doubtful | (self._digests == _NO_ID)
        # The digest of an id that is certainly new, which may go straight into a log; or else 0.
        self.new: list[int] = (self._digests * self._certain).tolist()

    def recall(self, row: int, log: IdLog) -> float | None:
        """The evidence with which this row's id was tested, if that is within the window."""
        if self.new[row]:
            return None
        age = (log.last_index - self._index.indexes.item(self._slots.item(row))) % 2**32
        return log.evidence(self._digests.item(row), age) if age < self._window else None

    def remember(self, row: int, log: IdLog, evidence: float) -> None:
        log.add(self._digests.item(row), evidence)
        self._index.indexes[self._slots.item(row)] = log.last_index % 2**32

    def close(self, decisions: list[Decision | None]) -> None:
        indexes = column("q", [decision.index if decision else 0 for decision in decisions])
        self._index.set_indexes(self._slots[self._certain], indexes[self._certain])
