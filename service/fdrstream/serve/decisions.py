"""Decisions as records, with the headers that they take over from their events."""

import io
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import repeat, starmap

import msgspec

from fdrstream.events.records import Decision
from fdrstream.kafka_io.batches import Batch, Outgoing
from fdrstream.kafka_io.headers import NO_HEADERS, Unpacking, chosen, pack, unpack, within
from fdrstream.kafka_io.partitioning import Placement, rows_by_partition
from fdrstream.serve.layout import Layout

TRACE_HEADERS = ("traceparent", "tracestate")
MAX_HEADER_BYTES = 4096
_FRAMING_BYTES = 100  # a batch's header, and a record's framing
_encode_lines = msgspec.json.Encoder().encode_lines


class DecisionWriter:
    def __init__(self, topic: str, layout: Layout, forward: Iterable[str]) -> None:
        self._topic, self._room = topic, layout.max_message_bytes[topic] - _FRAMING_BYTES
        outputs = layout.topics[topic].size
        self._output_of = None if outputs == layout.homes else Placement(outputs)
        self._forwarded = {name.encode() for name in (*TRACE_HEADERS, *forward)}

    def records(self, decisions: list[Decision], home: int, events: Batch) -> Iterator[Outgoing]:
        by_offset = self._to_forward(events)
        for partition, some in self._by_output(decisions, home).items():
            keys = [decision.stream.encode() for decision in some]
            # Faster than encoding one by one, and than `split`.
            values = list(map(bytes.rstrip, io.BytesIO(_encode_lines(some))))
            headers = None
            if by_offset:
                each = [by_offset.get(decision.source.offset, NO_HEADERS) for decision in some]
                headers = Unpacking(self._fitting(each, keys, values))
            yield Outgoing(self._topic, partition, keys, values, headers)

    def _to_forward(self, events: Batch) -> dict[int, bytes]:
        names, joined = self._forwarded, b"".join(events.headers or ())
        if not events.headers or not any(name in joined for name in names):
            return {}
        return dict(zip(events.offsets, map(chosen, events.headers, repeat(names)), strict=True))

    def _fitting(self, headers: list[bytes], keys: list[bytes], values: list[bytes]) -> list[bytes]:
        sizes = [max(map(len, column)) for column in (headers, keys, values)]
        if sizes[0] <= MAX_HEADER_BYTES and sum(sizes) <= self._room:
            return headers
        rooms = (self._room - len(k) - len(v) for k, v in zip(keys, values, strict=True))
        pairs = zip(headers, (min(room, MAX_HEADER_BYTES) for room in rooms), strict=True)
        trimmed = cache(lambda its, room: pack(within(unpack(its), room)))  # items share theirs
        return list(starmap(trimmed, pairs))

    def _by_output(self, decisions: list[Decision], home: int) -> dict[int, list[Decision]]:
        if (output_of := self._output_of) is None:
            return {home: decisions} if decisions else {}
        rows_of = rows_by_partition([output_of[decision.stream] for decision in decisions])
        return {number: [decisions[row] for row in rows] for number, rows in rows_of.items()}
