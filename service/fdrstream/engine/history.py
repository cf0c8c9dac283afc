"""What is remembered of past tests: their ids, to catch repeats, and their levels, to draw."""

import struct
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from fdrstream.arrays import Floats
from fdrstream.engine.id_index import IdIndex, Slots
from fdrstream.engine.id_log import ENTRY_FIELDS, digests
from fdrstream.engine.stream import RECENT_BYTES, RECENT_FIELDS, Stream
from fdrstream.events.records import Decision, Event, Refusal

_NO_ID = digests([""])[0]
_TEST_FIELDS = np.dtype([("stream", "<i4"), ("entry", ENTRY_FIELDS), ("recent", RECENT_FIELDS)])


class History:
    """Works by columns, and hands each stream its share only once per checkpoint.

    For each batch call `begin`, then `recall` and `note` for the rows that it flags, then `end`.
    """

    def __init__(self, streams: list[Stream], window: int) -> None:
        self._streams = streams  # by number; the engine appends to it
        self._window = window
        self._index = IdIndex(streams)
        self._pending: list[NDArray[np.void]] = []
        self._changed: set[int] = set()
        self._digests = digests([])
        self._slots: Slots = np.zeros(0, np.intp)
        self._in_batch: dict[int, tuple[int, float]] = {}

    def begin(self, events: Sequence[Event | Refusal]) -> list[bool]:
        """Flags the events that may be repeats. The others certainly are not."""
        # A newline ends the stream's name. One that contains a newline is told by its length.
        names = [
            (
                f"{e.stream}\n{e.id}"
                if "\n" not in e.stream
                else f"\n{len(e.stream)}\n{e.stream}{e.id}"
            )
            if type(e) is Event and e.id
            else ""
            for e in events
        ]
        self._digests, self._in_batch = digests(names), {}
        if not self._index.has_room(len(events)):
            self._hand_out()
            del self._index  # first, so that two tables are never held
            self._index = IdIndex(self._streams, len(events))
        self._slots, flagged = self._index.claim(self._digests)
        in_order = np.sort(self._slots)
        if len(twice := in_order[1:][in_order[1:] == in_order[:-1]]):
            flagged |= np.isin(self._slots, twice)
        flagged &= self._digests != _NO_ID
        if flagged.any():
            self._hand_out()
        return cast(list[bool], flagged.tolist())

    def recall(self, row: int, stream: Stream) -> float | None:
        """The evidence with which this row's id was tested, if that is within the window."""
        digest, tests = int(self._digests[row]), stream.procedure.tests
        if (noted := self._in_batch.get(digest)) is not None:
            return noted[1] if tests - noted[0] < self._window else None
        index = int(self._index.indexes[self._slots[row]])
        age = (stream.ids.last_index - index) % 2**32
        age_now = age + tests - stream.ids.last_index
        return stream.ids.evidence(digest, age) if age_now < self._window else None

    def note(self, row: int, index: int, evidence: float) -> None:
        self._in_batch[int(self._digests[row])] = index, evidence

    def end(self, untested: list[int], numbers: list[int], decisions: list[Decision]) -> Floats:
        """`numbers` are those of the decisions' streams. Returns their p-values."""
        tests = np.empty(len(decisions), _TEST_FIELDS)
        entry, recent = tests["entry"], tests["recent"]
        tests["stream"] = _column("q", numbers)
        recent["index"] = _column("q", [decision.index for decision in decisions])
        recent["level"] = _column("d", [decision.level for decision in decisions])
        recent["p_value"] = entry["evidence"] = _column("d", [d.p_value for d in decisions])
        if any(e_values := [decision.e_value is not None for decision in decisions]):
            entry["evidence"][e_values] = [d.e_value for d in decisions if d.e_value is not None]
        entry["digest"] = np.delete(self._digests, untested)
        self._index.set_indexes(np.delete(self._slots, untested), recent["index"])
        self._pending.append(tests)
        return recent["p_value"]

    def _hand_out(self) -> None:
        if not self._pending:
            return
        tests, self._pending = np.concatenate(self._pending), []
        tests = tests.take(np.argsort(tests["stream"], kind="stable"))
        starts = np.flatnonzero(np.diff(tests["stream"], prepend=-1, append=-1))
        numbers, bounds = tests["stream"][starts[:-1]].tolist(), starts.tolist()
        entries, recent = tests["entry"].tobytes(), tests["recent"].tobytes()
        entry_bytes, recent_bytes = ENTRY_FIELDS.itemsize, RECENT_FIELDS.itemsize
        for number, start, end in zip(numbers, bounds, bounds[1:], strict=False):
            stream = self._streams[number]
            stream.ids.entries += entries[start * entry_bytes : end * entry_bytes]
            stream.recent = (stream.recent + recent[start * recent_bytes : end * recent_bytes])[
                -RECENT_BYTES:
            ]
        self._changed.update(numbers)

    def settle(self) -> list[Stream]:
        """The streams tested since the last call, with their logs brought up to date."""
        self._hand_out()
        changed, self._changed = self._changed, set()
        return [self._streams[number] for number in sorted(changed)]


def _column(code: str, values: Sequence[float]) -> NDArray[Any]:
    """Faster than `np.array`, which looks at each value's type twice."""
    return np.frombuffer(struct.pack(f"{len(values)}{code}", *values), code)
