"""Which events repeat an id that their stream remembers. Works on a whole call's events at once."""

from collections.abc import Callable

import numpy as np

from fdrstream.arrays import Floats
from fdrstream.engine.grouping import Numbers
from fdrstream.engine.id_index import IdIndex
from fdrstream.engine.id_log import NO_ID, Digests, IdLog, digests
from fdrstream.state.stream_records import ENTRY_FIELDS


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

    def look_up(self, streams: list[str], ids: list[str]) -> "Ids":
        return Ids(self.index(len(ids)), self._window, digests(streams, ids))


class Ids:
    """The ids of one call's events, by row."""

    def __init__(self, index: IdIndex, window: int, digests: Digests) -> None:
        self._index, self._window = index, window
        self._digests = digests
        self._slots, doubtful = index.claim(self._digests)
        in_order = np.sort(self._slots)
        if len(twice := in_order[1:][in_order[1:] == in_order[:-1]]):
            doubtful |= np.isin(self._slots, twice)
        self.are_new = ~doubtful | (self._digests == NO_ID)

    def entries(self, rows: Numbers, evidence: Floats) -> bytes:
        """Those of new ids may go straight into a log, if `note_indexes` follows."""
        entries = np.empty(len(rows), ENTRY_FIELDS)
        entries["digest"], entries["evidence"] = self._digests[rows], evidence[rows]
        return entries.tobytes()

    def recall(self, row: int, log: IdLog) -> float | None:
        """The evidence with which this row's id was tested, if that is within the window."""
        if self.are_new.item(row):
            return None
        age = (log.last_index - self._index.indexes.item(self._slots.item(row))) % 2**32
        return log.evidence(self._digests.item(row), age) if age < self._window else None

    def remember(self, row: int, log: IdLog, evidence: float) -> None:
        log.add(self._digests.item(row), evidence)
        self._index.indexes[self._slots.item(row)] = log.last_index % 2**32

    def note_indexes(self, rows: Numbers, indexes: Numbers) -> None:
        new = self.are_new[rows]
        self._index.set_indexes(self._slots[rows[new]], indexes[new])
