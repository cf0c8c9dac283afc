"""What crosses the seam: records as columns of bytes."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import ArrayLike

from fdrstream.errors import Failure
from fdrstream.kafka_io.headers import Headers

Partition = tuple[str, int]
# Enough that each stream has a run of tests, which the engine decides in one call.
BATCH_RECORDS = 16384


class BrokerError(Failure):
    """A request failed or its outcome is unknown. The client that made it must not be reused."""


class Batch(Struct, array_like=True):
    """Committed records of one partition, in order."""

    topic: str
    partition: int
    offsets: list[int]
    keys: list[bytes | None]
    values: list[bytes | None]
    headers: list[bytes] | None = None  # packed; None if no record has any

    def cut(self, start: int, end: int) -> "Batch":
        rows = slice(start, end)
        columns = self.offsets[rows], self.keys[rows], self.values[rows]
        return Batch(self.topic, self.partition, *columns, self.headers and self.headers[rows])

    def pick(self, rows: Sequence[int]) -> "Batch":
        offsets, keys, values, headers = self.offsets, self.keys, self.values, self.headers
        return Batch(
            self.topic,
            self.partition,
            [offsets[row] for row in rows],
            [keys[row] for row in rows],
            [values[row] for row in rows],
            headers and [headers[row] for row in rows],
        )


class Fetch(NamedTuple):
    batches: dict[Partition, Iterator[Batch]]  # unpacked as they are asked for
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


def spans(sizes: ArrayLike, max_bytes: int, max_count: int) -> Iterator[tuple[int, int]]:
    """Cut rows into runs within both limits. A row that is too large stands alone."""
    ends = np.concatenate(([0], np.cumsum(sizes)))
    start = 0
    while start < len(ends) - 1:
        fits = int(ends.searchsorted(ends[start] + max_bytes, side="right")) - 1
        end = min(max(fits, start + 1), start + max_count)
        yield start, end
        start = end
