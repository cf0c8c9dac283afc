"""Fetched records, waiting for a transaction."""

import time
from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from msgspec.structs import astuple

from fdrstream.kafka_io.batches import BATCH_RECORDS, Batch, Fetch, Partition, spans
from fdrstream.state.bundles import (
    BUNDLE_FRAMING,
    RECORD_FRAMING,
    Bundle,
    Control,
    read_bundle,
    write_bundle,
)


class Chunk(NamedTuple):
    """Events read from `partition`, which is then done up to `next_offset`."""

    partition: Partition
    next_offset: int
    events: Batch | Control | None  # a batch names the place where it was first published


def bundles(events: Batch, max_bytes: int) -> Iterator[bytes]:
    """Values for the repartition topic."""
    pairs = zip(events.keys, events.values, strict=True)
    sizes = [len(key or b"") + len(value or b"") + RECORD_FRAMING for key, value in pairs]
    if events.headers:
        sizes = [size + len(packed) for size, packed in zip(sizes, events.headers, strict=True)]
    for start, end in spans(sizes, max_bytes - BUNDLE_FRAMING, BATCH_RECORDS):
        yield write_bundle(Bundle(*astuple(events.cut(start, end))))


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
            if batch.topic != self._repartition_topic:
                yield Chunk(partition, batch.offsets[-1] + 1, batch)
                continue
            for offset, value in zip(batch.offsets, batch.values, strict=True):
                where = f"{batch.topic} partition {batch.partition} offset {offset}"
                read = read_bundle(value, where)
                content = read if isinstance(read, Control) else Batch(*astuple(read))
                yield Chunk(partition, offset + 1, content)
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
