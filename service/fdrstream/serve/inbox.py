"""Fetched records, waiting for a transaction."""

import time
from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import msgspec

from fdrstream.kafka_io.batches import BATCH_RECORDS, Batch, Fetch, Partition, spans
from fdrstream.state.versions import FORMAT_VERSION, DamagedState, check_version

# What msgpack adds to an event's key and value, and to a bundle's events, at most.
_EVENT_FRAMING, _BUNDLE_FRAMING = 19, 512
_decode_bundle = msgspec.msgpack.Decoder(tuple[int, msgspec.Raw]).decode
_decode_batch = msgspec.msgpack.Decoder(Batch).decode


class Chunk(NamedTuple):
    """Events read from `partition`, which is then done up to `next_offset`."""

    partition: Partition
    next_offset: int
    events: Batch | None  # names the place where they were first published


def bundles(events: Batch, max_bytes: int) -> Iterator[bytes]:
    """Values for the repartition topic. Each carries many events, byte for byte, with origins."""
    pairs = zip(events.keys, events.values, strict=True)
    sizes = [len(key or b"") + len(value or b"") + _EVENT_FRAMING for key, value in pairs]
    for start, end in spans(sizes, max_bytes - _BUNDLE_FRAMING, BATCH_RECORDS):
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
                yield Chunk(partition, offset + 1, _unbundle(value, where))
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
