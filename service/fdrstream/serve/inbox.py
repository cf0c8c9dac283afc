"""Fetched records, waiting for a transaction."""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import msgspec

from fdrstream.engine.state_format import FORMAT_VERSION, DamagedState, check_version
from fdrstream.kafka_io.batches import Batch, Fetch, Partition, spans

CHUNK_EVENTS = 4096
# What msgpack adds to an event's key and value, and to a bundle's events, at most.
_EVENT_FRAMING, _BUNDLE_FRAMING = 19, 512
_decode_bundle = msgspec.msgpack.Decoder(tuple[int, msgspec.Raw]).decode
_decode_batch = msgspec.msgpack.Decoder(Batch).decode


class Chunk(NamedTuple):
    """Events read from `partition`, which is then done up to `next_offset`."""

    partition: Partition
    next_offset: int
    events: Batch  # names the place where they were first published


def bundles(events: Batch, max_bytes: int) -> Iterator[bytes]:
    """Values for the repartition topic. Each carries many events, byte for byte, with origins."""
    pairs = zip(events.keys, events.values, strict=True)
    sizes = [len(key or b"") + len(value or b"") + _EVENT_FRAMING for key, value in pairs]
    for start, end in spans(sizes, max_bytes - _BUNDLE_FRAMING, CHUNK_EVENTS):
        yield msgspec.msgpack.encode((FORMAT_VERSION, events.cut(start, end)))


def _unbundle(value: bytes | None, where: str) -> Batch:
    try:
        version, events = _decode_bundle(value or b"")
        check_version(version, where)
        return _decode_batch(events)
    except ValueError:
        raise DamagedState(f"{where} was not written by fdrstream") from None


class Inbox:
    def __init__(self, repartition_topic: str) -> None:
        self._repartition_topic = repartition_topic
        self._queued_to: dict[Partition, int] = {}
        self._chunks: deque[Chunk] = deque()

    def start_at(self, positions: dict[Partition, int]) -> None:
        self._queued_to = positions

    def __bool__(self) -> bool:
        return bool(self._chunks)

    def add(self, fetch: Fetch) -> None:
        for partition, batch in fetch.batches.items():
            for chunk in self._split(partition, batch):
                self._queue(chunk)
        # Moving past markers too lets lag reach 0, and keeps their expiry from looking like loss.
        for partition, position in fetch.positions.items():
            if position > self._queued_to[partition]:
                self._queue(Chunk(partition, position, Batch(*partition, [], [], [])))

    def _queue(self, chunk: Chunk) -> None:
        self._chunks.append(chunk)
        self._queued_to[chunk.partition] = chunk.next_offset

    def _split(self, partition: Partition, batch: Batch) -> Iterator[Chunk]:
        if batch.topic == self._repartition_topic:
            for offset, value in zip(batch.offsets, batch.values, strict=True):
                where = f"{batch.topic} partition {batch.partition} offset {offset}"
                yield Chunk(partition, offset + 1, _unbundle(value, where))
        else:
            for start in range(0, len(batch.offsets), CHUNK_EVENTS):
                events = batch.cut(start, start + CHUNK_EVENTS)
                yield Chunk(partition, events.offsets[-1] + 1, events)

    def take(self, events: int) -> Iterator[Chunk]:
        """Chunks in order, until they hold at least this many events."""
        while self._chunks and events > 0:
            chunk = self._chunks.popleft()
            events -= len(chunk.events.offsets)
            yield chunk
