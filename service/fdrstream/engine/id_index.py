"""Finds, for a whole batch at once, which ids may have been tested, and as which test."""

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from fdrstream.engine.id_log import Digests, IdLog
from fdrstream.state.stream_records import ENTRY_FIELDS

Slots = NDArray[np.intp]
_FULL, _SLOTS_PER_ID = 0.55, 3.5
_IDS_AT_ONCE = 1 << 15


class IdIndex:
    """A hash table with linear probing, from digest to the low 32 bits of a test's index.

    A dict would take over twice the memory, and a cache miss at a time. Nothing is ever removed:
    an answer counts only if the stream's `IdLog` confirms it, and a full table is built anew
    from the logs.
    """

    def __init__(self, logs: Collection[IdLog], incoming: int = 0) -> None:
        size = int(_SLOTS_PER_ID * (sum(map(len, logs)) + incoming)) + 4096
        self._digests = np.zeros(size, np.uint64)
        self.indexes = np.zeros(size, np.uint32)
        self._used = 0
        group: list[IdLog] = []
        held = 0
        for log in logs:
            group.append(log)
            if (held := held + len(log)) >= _IDS_AT_ONCE:
                self._add_logs(group)
                group, held = [], 0
        self._add_logs(group)

    def _add_logs(self, logs: list[IdLog]) -> None:
        entries = np.frombuffer(b"".join([log.entries for log in logs]), ENTRY_FIELDS)
        lengths = np.array([len(log) for log in logs], np.int64)
        tests = np.array([log.last_index for log in logs], np.int64)
        indexes = np.arange(1, len(entries) + 1) + np.repeat(tests - lengths.cumsum(), lengths)
        self.set_indexes(self.claim(entries["digest"])[0], indexes)

    def has_room(self, incoming: int) -> bool:
        return self._used + incoming <= _FULL * len(self._digests)

    def claim(self, digests: Digests) -> tuple[Slots, NDArray[np.bool_]]:
        """A slot for each digest, and whether it had one already. Equal digests share a slot."""
        table = self._digests
        slots = at = (digests % np.uint64(len(table))).astype(np.intp)
        known = np.zeros(len(digests), dtype=bool)
        rows = np.arange(len(digests))
        while len(rows):
            found = table[at]
            known[rows[found == digests]] = True
            free = np.flatnonzero(found == 0)
            table[at[free]] = digests[free]  # of several that want a slot, one gets it
            going_on = np.flatnonzero(table[at] != digests)
            rows, digests, at = rows[going_on], digests[going_on], at[going_on] + 1
            at[at == len(table)] = 0
            slots[rows] = at
        self._used += len(known) - int(np.count_nonzero(known))
        return slots, known

    def set_indexes(self, slots: Slots, indexes: NDArray[np.int64]) -> None:
        """`indexes` rise within a stream; where a slot comes twice, the later one stays."""
        self.indexes[slots] = indexes.astype(np.uint32)
