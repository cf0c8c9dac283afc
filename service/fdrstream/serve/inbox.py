"""Fetched records, waiting for a transaction."""

import time
from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from fdrstream.events.decoded import Picks
from fdrstream.kafka_io.batches import Batch, Fetch, Partition
from fdrstream.state.bundles import Control, read_bundle


class Chunk(NamedTuple):
    """Events read from `partition`, which is then done up to `next_offset`."""

    partition: Partition
    next_offset: int
    events: Batch | Control | None  # a batch names the place where it was first published
    # From a bundle: the items of each record that are meant, and what their numbers count.
    picks: Picks | None = None
    numbering: str = ""


def unbundled(batch: Batch) -> Iterator[Chunk]:
    """What a batch of the repartition topic carries."""
    partition = batch.topic, batch.partition
    for offset, value in zip(batch.offsets, batch.values, strict=True):
        read = read_bundle(value, f"{batch.topic} partition {batch.partition} offset {offset}")
        if isinstance(read, Control):
            yield Chunk(partition, offset + 1, read)
        else:
            columns = read.offsets, read.keys, read.values, read.headers
            records = Batch(read.topic, read.partition, *columns)
            yield Chunk(partition, offset + 1, records, read.picks, read.numbering)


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
