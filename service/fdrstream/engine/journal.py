"""Tests on their way to their streams' recent ones, kept as columns until a checkpoint."""

from collections.abc import Sequence
from itertools import chain
from math import inf
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdrstream.arrays import Floats, column
from fdrstream.engine.grouping import Numbers, group
from fdrstream.engine.recent import MOST_NEEDED, Changes, Packed
from fdrstream.engine.stream import Stream
from fdrstream.events.records import Decision
from fdrstream.state.recent_records import DIRECTIONS, END_OF_ID, TEST_FIELDS, pack_ids

_CODES = {direction: code for code, direction in enumerate(DIRECTIONS)}
_SHOWN = {None, "discovery", "no_discovery"}  # outcomes


class Journal:
    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        self._streams: list[Sequence[Stream]] = []
        self._numbers: list[Numbers] = []
        self._tests: list[NDArray[np.void]] = []
        self._ids: list[bytes] = []

    def add(self, streams: Sequence[Stream], decisions: Sequence[Decision]) -> None:
        """Each decision with its stream. Of looks, only those that close a hypothesis count."""
        rows = [row for row, d in enumerate(decisions) if d.outcome in _SHOWN]
        shown = [decisions[row] for row in rows]
        values: list[Any] = [d.p_value if d.outcome is None else d.score for d in shown]
        streams = [streams[row] for row in rows]
        self.add_columns(
            streams,
            column("q", [stream.number for stream in streams]),
            shown,
            column("q", [decision.index for decision in shown]),
            column("d", [inf if value is None else value for value in values]),
            column("d", [decision.level for decision in shown]),
        )

    def add_columns(
        self,
        streams: Sequence[Stream],
        numbers: Numbers,
        decisions: Sequence[Decision],
        indexes: Numbers,
        values: Floats,
        levels: Floats,
        any_direction: bool = True,
    ) -> None:
        tests = np.zeros(len(decisions), TEST_FIELDS)
        tests["index"], tests["value"], tests["level"] = indexes, values, levels
        if any_direction:
            tests["direction"] = bytearray([_CODES.get(one.direction, 0) for one in decisions])
        self._streams.append(streams)
        self._numbers.append(numbers)
        self._tests.append(tests)
        self._ids.append(pack_ids([decision.id for decision in decisions]))

    def hand_out(self, changed: list[Stream], out: Changes) -> None:
        """Brings the streams' recent tests up to date, and puts the pages that fill in `out`."""
        if not any(map(len, self._tests)):
            return self.clear()
        streams, numbers = list(chain(*self._streams)), np.concatenate(self._numbers)
        tests, ids = np.concatenate(self._tests), np.frombuffer(b"".join(self._ids), np.uint8)
        self.clear()
        order, ends = group(numbers)
        added, lasts = np.diff(ends, prepend=0), order[ends - 1]
        order = order[np.repeat(ends, added) - np.arange(len(order)) <= MOST_NEEDED]
        packed = Packed(tests.take(order).tobytes(), *_gather(ids, order))
        kept_ends = np.minimum(added, MOST_NEEDED).cumsum()
        for last, count, end in zip(
            lasts.tolist(), added.tolist(), kept_ends.tolist(), strict=True
        ):
            stream = streams[last]
            stream.recent = stream.recent.plus(packed, end, count, stream.key, out)
            if not stream.is_changed:
                stream.mark_changed(changed)
        return None


def _gather(ids: NDArray[np.uint8], order: Numbers) -> tuple[bytes, Sequence[int]]:
    """The packed ids in another order, and where each begins."""
    ends = np.flatnonzero(ids == ord(END_OF_ID)) + 1
    lengths = np.diff(ends, prepend=0)[order]
    bounds = np.concatenate(([0], lengths.cumsum()))
    moves = np.repeat((ends[order] - bounds[1:]).astype(np.int32), lengths)
    moves += np.arange(len(moves), dtype=np.int32)
    return ids.take(moves).tobytes(), bounds.data
