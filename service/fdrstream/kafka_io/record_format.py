"""The records inside version 2 record batches, read and written a column at a time.

Each record is: length, attributes, timestamp delta, offset delta, key, value, headers. All
numbers but the attribute byte are zigzag varints, and a null has length -1.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fdrstream.kafka_io.batches import BATCH_RECORDS, Batch, Outgoing, Partition, spans
from fdrstream.kafka_io.headers import NO_HEADERS, packed, varint

Numbers = NDArray[np.int64]

# The most that a record without headers adds to its key and value.
_FRAMING_BYTES = 21
# A record can hold thousands of tests, so a batch is also cut by weight: about its number of
# JSON values, counted as one for each comma and one for each 16 bytes.
_BATCH_WEIGHT = 200_000
_TABULATED = 8192  # what two bytes hold


class Body(NamedTuple):
    """The uncompressed records of one batch."""

    data: bytes | bytearray | memoryview
    records: int
    base_offset: int


def read_records(partition: Partition, bodies: list[Body], first_offset: int) -> Iterator[Batch]:
    """Records from `first_offset` on. Headers stay packed, so nothing in them is a fault."""
    data = b"".join([body.data for body in bodies])
    counts = [body.records for body in bodies]
    octets = np.frombuffer(data, np.uint8)
    lengths, at = _read_varints(octets, np.array(_record_starts(data, sum(counts)), np.int64))
    ends = at + lengths
    _, at = _read_varints(octets, at + 1)
    deltas, at = _read_varints(octets, at)
    offsets = deltas + np.repeat(np.array([body.base_offset for body in bodies], np.int64), counts)
    key_lengths, key_starts = _read_varints(octets, at)
    value_lengths, value_starts = _read_varints(octets, key_starts + np.maximum(key_lengths, 0))
    header_starts = value_starts + np.maximum(value_lengths, 0)
    header_lengths = ends - header_starts
    # A fetch that starts inside a batch brings the whole of it.
    first = int(offsets.searchsorted(first_offset))
    commas = np.diff(np.flatnonzero(octets == ord(",")).searchsorted(ends), prepend=0)
    for start, end in spans((commas + lengths // 16)[first:], _BATCH_WEIGHT, BATCH_RECORDS):
        rows = slice(first + start, first + end)
        keys = _fields(data, key_starts[rows], key_lengths[rows])
        values = _fields(data, value_starts[rows], value_lengths[rows])
        headers: Any = None
        if header_lengths[rows].max() > len(NO_HEADERS):
            headers = _fields(data, header_starts[rows], header_lengths[rows])
        yield Batch(*partition, offsets[rows].tolist(), keys, values, headers)


def _record_starts(data: bytes, count: int) -> list[int]:
    starts, at = [], 0
    for _ in range(count):
        starts.append(at)
        raw = data[at]
        if raw < 128:
            at += 1 + (raw >> 1)
        elif (high := data[at + 1]) < 128:
            at += (raw >> 1) + (high << 6) - 62  # two bytes, less the continuation bit
        else:
            raw = shift = 0
            while True:
                raw |= (data[at] & 127) << shift
                at, shift = at + 1, shift + 7
                if data[at - 1] < 128:
                    break
            at += raw >> 1
    if at != len(data):
        raise ValueError(f"{len(data)} bytes of record batches do not hold {count} whole records")
    return starts


def _read_varints(octets: NDArray[np.uint8], at: Numbers) -> tuple[Numbers, Numbers]:
    """The number at each position, and the position after it."""
    octet = octets[at]
    raw, at, shift = (octet & 127).astype(np.int64), at + 1, 7
    rows = np.flatnonzero(octet > 127)
    while len(rows):
        octet = octets[at[rows]]
        raw[rows] |= (octet & 127).astype(np.int64) << shift
        at[rows] += 1
        rows, shift = rows[octet > 127], shift + 7
    return (raw >> 1) ^ -(raw & 1), at


def _fields(data: bytes, starts: Numbers, lengths: Numbers) -> list[bytes | None]:
    bounds = zip(starts.tolist(), (starts + lengths).tolist(), strict=True)
    fields: list[bytes | None] = [data[start:end] for start, end in bounds]
    for row in np.flatnonzero(lengths < 0).tolist():
        fields[row] = None
    return fields


_VARINTS = np.array([*map(varint, range(_TABULATED)), varint(-1)], dtype=object)
_OPENINGS = [b"\0\0" + varint(delta) for delta in range(_TABULATED)]


def _varints(numbers: Numbers) -> list[bytes]:
    encoded: list[bytes] = _VARINTS[np.minimum(numbers, _TABULATED)].tolist()
    for row in np.flatnonzero(numbers >= _TABULATED).tolist():
        encoded[row] = varint(int(numbers[row]))
    return encoded


def _varint_sizes(numbers: Numbers) -> Numbers:
    return 1 + np.searchsorted([1 << 6, 1 << 13, 1 << 20, 1 << 27], numbers, side="right")


def _measured(column: Sequence[bytes | None]) -> tuple[Sequence[bytes], Numbers]:
    """The column without nulls, and its lengths with -1 for them."""
    try:
        return column, np.fromiter(map(len, column), np.int64, len(column))  # type: ignore[arg-type, return-value]
    except TypeError:
        lengths = np.array([-1 if item is None else len(item) for item in column], np.int64)
        return [item or b"" for item in column], lengths


def write_records(outgoing: Outgoing, max_bytes: int) -> Iterator[Body]:
    """Each body has at most `max_bytes`, or a single record."""
    keys, key_lengths = _measured(outgoing.keys)
    values, value_lengths = _measured(outgoing.values)
    headers = packed(outgoing.headers) if outgoing.headers else [NO_HEADERS] * len(keys)
    sizes = np.maximum(key_lengths, 0) + np.maximum(value_lengths, 0)
    sizes += _measured(headers)[1] if outgoing.headers else 1
    for start, end in spans(sizes + _FRAMING_BYTES, max_bytes, _TABULATED):
        rows, count = slice(start, end), end - start
        numbers = np.arange(count), key_lengths[rows], value_lengths[rows]
        parts = [b""] * (7 * count)
        parts[0::7] = _varints(2 + sizes[rows] + sum(map(_varint_sizes, numbers)))
        parts[1::7] = _OPENINGS[:count]
        parts[2::7], parts[3::7] = _varints(key_lengths[rows]), keys[rows]
        parts[4::7], parts[5::7] = _varints(value_lengths[rows]), values[rows]
        parts[6::7] = headers[rows]
        yield Body(b"".join(parts), count, 0)
