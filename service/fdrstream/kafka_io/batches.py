"""What crosses the seam: records as columns of bytes."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

from msgspec import Struct

from fdrstream.errors import Failure

Partition = tuple[str, int]
Headers = list[tuple[str, bytes]]


class BrokerError(Failure):
    """A request failed or its outcome is unknown. The client that made it must not be reused."""


class Batch(Struct, array_like=True):
    """Committed records of one partition, in order."""

    topic: str
    partition: int
    offsets: list[int]
    keys: list[bytes | None]
    values: list[bytes | None]

    def cut(self, start: int, end: int) -> "Batch":
        rows = slice(start, end)
        return Batch(
            self.topic, self.partition, self.offsets[rows], self.keys[rows], self.values[rows]
        )

    def pick(self, rows: Sequence[int]) -> "Batch":
        offsets, keys, values = self.offsets, self.keys, self.values
        return Batch(
            self.topic,
            self.partition,
            [offsets[row] for row in rows],
            [keys[row] for row in rows],
            [values[row] for row in rows],
        )


class Fetch(NamedTuple):
    batches: dict[Partition, Batch]
    # The next offset to read. It also moves past transaction markers and aborted records.
    positions: dict[Partition, int]


class Outgoing(NamedTuple):
    """Records for one partition. Each must fit the topic's size limit."""

    topic: str
    partition: int
    keys: Sequence[bytes | None]
    values: Sequence[bytes | None]
    headers: Sequence[Headers] | None = None


class Committed(NamedTuple):
    offset: int
    note: str


def spans(sizes: list[int], max_bytes: int, max_count: int) -> Iterator[tuple[int, int]]:
    """Cut rows into runs within both limits. A row that is too large stands alone."""
    ends = list(accumulate(sizes, initial=0))
    start = 0
    while start < len(sizes):
        fits = bisect_right(ends, ends[start] + max_bytes) - 1
        end = min(max(fits, start + 1), start + max_count)
        yield start, end
        start = end
