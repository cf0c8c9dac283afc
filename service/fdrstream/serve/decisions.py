"""Decisions as records, with the headers that they take over from their events."""

import io
from collections.abc import Iterable, Iterator

import msgspec

from fdrstream.events.records import Decision
from fdrstream.kafka_io.batches import Batch, Outgoing
from fdrstream.kafka_io.headers import Headers, unpack, within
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
        self._forwarded = {*TRACE_HEADERS, *forward}

    def records(self, decisions: list[Decision], home: int, events: Batch) -> Iterator[Outgoing]:
        by_offset = self._to_forward(events)
        for partition, some in self._by_output(decisions, home).items():
            keys = [decision.stream.encode() for decision in some]
            # Faster than encoding one by one, and than `split`.
            values = list(map(bytes.rstrip, io.BytesIO(_encode_lines(some))))
            headers = None
            if by_offset:
                headers = [by_offset.get(decision.source.offset, []) for decision in some]
                if max(map(len, keys)) + max(map(len, values)) + MAX_HEADER_BYTES > self._room:
                    each = zip(headers, keys, values, strict=True)
                    headers = [within(its, self._room - len(k) - len(v)) for its, k, v in each]
            yield Outgoing(self._topic, partition, keys, values, headers)

    def _to_forward(self, events: Batch) -> dict[int, Headers]:
        if not events.headers:
            return {}
        names, joined = self._forwarded, b"".join(events.headers)
        if not any(name.encode() in joined for name in names):
            return {}
        by_offset = {}
        for offset, packed in zip(events.offsets, events.headers, strict=True):
            its = [header for header in unpack(packed) if header[0] in names]
            by_offset[offset] = within(its, MAX_HEADER_BYTES) if packed[MAX_HEADER_BYTES:] else its
        return by_offset

    def _by_output(self, decisions: list[Decision], home: int) -> dict[int, list[Decision]]:
        if (output_of := self._output_of) is None:
            return {home: decisions} if decisions else {}
        rows_of = rows_by_partition([output_of[decision.stream] for decision in decisions])
        return {number: [decisions[row] for row in rows] for number, rows in rows_of.items()}
