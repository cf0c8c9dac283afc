"""The records inside a version 2 record batch, read and written a column at a time.

Each record is: length, attributes, timestamp delta, offset delta, key, value, headers. All
numbers but the attribute byte are zigzag varints, and a null has length -1.
"""

from collections.abc import Iterator, Sequence

from fdrstream.kafka_io.batches import Batch, Headers, Outgoing, spans

# The most that a record without headers adds to its key and value.
_FRAMING_BYTES = 21
_BATCH_RECORDS = 8192


def _varint(number: int) -> bytes:
    rest, out = (number << 1) ^ (number >> 63), bytearray()
    while rest > 127:
        out.append(rest & 127 | 128)
        rest >>= 7
    return bytes((*out, rest))


class _Varints(dict[int, bytes]):
    def __missing__(self, number: int) -> bytes:
        encoded = _varint(number)
        if number < 1 << 14:
            self[number] = encoded
        return encoded


_VARINTS = _Varints()
_OPENINGS = [b"\0\0" + _varint(delta) for delta in range(_BATCH_RECORDS)]


def _read_varint(data: bytes, at: int) -> tuple[int, int]:
    raw = shift = 0
    while (byte := data[at]) > 127:
        raw |= (byte & 127) << shift
        shift += 7
        at += 1
    raw |= byte << shift
    return (raw >> 1) ^ -(raw & 1), at + 1


def read_records(data: bytes, at: int, count: int, base_offset: int, into: Batch) -> None:
    """Append records to `into`. Headers are stepped over, so nothing in them can be a fault."""
    offsets, keys, values = into.offsets, into.keys, into.values
    # Varints of one and two bytes are read in line: this loop runs for every event.
    for _ in range(count):
        if (low := data[at]) < 128:
            end = at + 1 + (low >> 1)
            at += 2
        elif (high := data[at + 1]) < 128:
            end = at + 2 + ((low - 128 >> 1) + (high << 6))
            at += 3
        else:
            length, at = _read_varint(data, at)
            end = at + length
            at += 1

        while data[at] > 127:  # the timestamp delta
            at += 1

        if (low := data[at + 1]) < 128:
            offsets.append(base_offset + (low >> 1))
            at += 2
        elif (high := data[at + 2]) < 128:
            offsets.append(base_offset + (low - 128 >> 1) + (high << 6))
            at += 3
        else:
            delta, at = _read_varint(data, at + 1)
            offsets.append(base_offset + delta)

        if (low := data[at]) == 1:
            keys.append(None)
            at += 1
        elif low < 128:
            keys.append(data[at + 1 : (at := at + 1 + (low >> 1))])
        else:
            length, at = _read_varint(data, at)
            keys.append(data[at : (at := at + length)])

        if (low := data[at]) == 1:
            values.append(None)
        elif low < 128:
            values.append(data[at + 1 : at + 1 + (low >> 1)])
        elif (high := data[at + 1]) < 128:
            values.append(data[at + 2 : at + 2 + (low - 128 >> 1) + (high << 6)])
        else:
            length, at = _read_varint(data, at)
            values.append(data[at : at + length])
        at = end
    if at != len(data):
        raise ValueError(f"the batch at offset {base_offset} does not hold {count} whole records")


def write_records(outgoing: Outgoing, max_bytes: int) -> Iterator[tuple[bytes, int]]:
    """Bodies of record batches, each of at most `max_bytes` or of one record, with their counts."""
    key_lengths, keys = _sized(outgoing.keys)
    value_lengths, values = _sized(outgoing.values)
    headers = list(map(_headers, outgoing.headers)) if outgoing.headers else [b"\0"] * len(keys)
    sizes = [len(k) + len(v) + len(h) for k, v, h in zip(keys, values, headers, strict=True)]
    for start, end in spans([size + _FRAMING_BYTES for size in sizes], max_bytes, _BATCH_RECORDS):
        rows, count = slice(start, end), end - start
        openings = _OPENINGS[:count]
        parts = [b""] * (7 * count)
        parts[0::7] = [
            _VARINTS[size + len(a) + len(b) + len(c)]
            for size, a, b, c in zip(
                sizes[rows], openings, key_lengths[rows], value_lengths[rows], strict=True
            )
        ]
        parts[1::7] = openings
        for place, column in enumerate((key_lengths, keys, value_lengths, values, headers), 2):
            parts[place::7] = column[rows]
        yield b"".join(parts), count


def _sized(column: Sequence[bytes | None]) -> tuple[list[bytes], list[bytes]]:
    lengths = [b"\1" if item is None else _VARINTS[len(item)] for item in column]
    return lengths, [item or b"" for item in column]


def _headers(headers: Headers) -> bytes:
    fields = (field for name, value in headers for field in (name.encode(), value))
    return _VARINTS[len(headers)] + b"".join(_VARINTS[len(field)] + field for field in fields)
