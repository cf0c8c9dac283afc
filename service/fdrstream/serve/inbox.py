"""Fetched records, waiting for a transaction."""

import time
from collections import deque
from collections.abc import Iterable, Iterator

from fdrstream.kafka_io.batches import Batch, Fetch, Partition
from fdrstream.kafka_io.chunks import Chunk, unbundled


class Inbox:
    def __init__(self, repartition_topic: str) -> None:
        self._repartition_topic = repartition_topic
        self._queued_to: dict[Partition, int] = {}
        self._waiting: deque[Iterator[Chunk]] = deque()

    def __bool__(self) -> bool:
        return bool(self._waiting)

    def start_at(self, positions: dict[Partition, int]) -> None:
        self._queued_to = positions

    def add(self, fetch: Fetch) -> None:
        for partition, position in fetch.positions.items():
            if position > self._queued_to[partition]:
                self._queued_to[partition] = position
                batches = fetch.batches.get(partition, ())
                self._waiting.append(self._chunks(partition, batches, position))

    def _chunks(self, partition: Partition, batches: Iterable[Batch], end: int) -> Iterator[Chunk]:
        for batch in batches:
            if batch.topic == self._repartition_topic:
                yield from unbundled(batch)
            else:
                yield Chunk(partition, batch.offsets[-1] + 1, batch)
        # Moving past markers too lets lag reach 0, and keeps their expiry from looking like loss.
        yield Chunk(partition, end, None)

    def take(self, seconds: float) -> Iterator[Chunk]:
        """Partitions in turn, each in order, until handling them has taken this long."""
        deadline = time.monotonic() + seconds
        while self._waiting:
            chunk = next(self._waiting[0])
            if chunk.events is None:
                self._waiting.popleft()
            else:
                self._waiting.rotate(-1)
            yield chunk
            if time.monotonic() > deadline:
                return
