"""A record's headers. They stay packed, as on the wire, until someone needs to look inside.

Packed, they are a count, then each name and value after its length. A name need not be UTF-8:
its odd bytes are kept as surrogate escapes.
"""

from collections.abc import Container, Iterable, Iterator, Sequence
from typing import Any

Headers = list[tuple[str, bytes | None]]
NO_HEADERS = b"\0"


def varint(number: int) -> bytes:
    rest, out = (number << 1) ^ (number >> 63), bytearray()
    while rest > 127:
        out.append(rest & 127 | 128)
        rest >>= 7
    return bytes((*out, rest))


_SHORT = [varint(number) for number in range(256)]


def _sized(field: bytes | None) -> bytes:
    if field is None:
        return b"\1"
    return (_SHORT[len(field)] if len(field) < len(_SHORT) else varint(len(field))) + field


def pack(headers: Headers) -> bytes:
    if not headers:
        return NO_HEADERS
    fields = [
        _sized(name.encode(errors="surrogateescape")) + _sized(value) for name, value in headers
    ]
    return varint(len(headers)) + b"".join(fields)


def packed(column: Iterable[Headers]) -> list[bytes]:
    return column.packed if isinstance(column, Unpacking) else list(map(pack, column))


def pack_column(column: Iterable[Headers]) -> list[bytes] | None:
    """As `Batch.headers` has them."""
    each = packed(column)
    return None if each.count(NO_HEADERS) == len(each) else each


def unpack(data: bytes) -> Headers:
    """Any bytes give a list: damage ends it early."""
    headers: Headers = []
    try:
        count, at = _number(data, 0)
        for _ in range(count):
            size, at = _number(data, at)
            name = data[at : (at := at + max(size, 0))].decode(errors="surrogateescape")
            size, at = _number(data, at)
            headers.append((name, None if size < 0 else data[at : (at := at + size)]))
    except IndexError:
        pass
    return headers


class Unpacking(Sequence[Headers]):
    """A column of headers, unpacked only where it is read."""

    def __init__(self, data: list[bytes]) -> None:
        self.packed = data

    def __len__(self) -> int:
        return len(self.packed)

    def __getitem__(self, row: Any) -> Any:
        return unpack(self.packed[row])

    def __iter__(self) -> Iterator[Headers]:
        return map(unpack, self.packed)

    def __eq__(self, other: object) -> bool:
        return list(self) == other


def chosen(data: bytes, names: Container[bytes]) -> bytes:
    """Packed headers, with only those of these names."""
    kept, at = [], 1
    try:
        count = data[0] >> 1
        if count > 63:
            count, at = _number(data, 0)
        for _ in range(count):
            size, name_at = (data[at] >> 1, at + 1) if data[at] < 128 else _number(data, at)
            start, at = at, name_at + max(size, 0)
            wanted = data[name_at:at] in names
            size, at = (data[at] >> 1, at + 1) if data[at] < 128 else _number(data, at)
            at += max(size, 0)  # a null's length, -1, is written as 1
            if wanted:
                kept.append(data[start:at])
    except IndexError:
        return NO_HEADERS
    return data if len(kept) == count else varint(len(kept)) + b"".join(kept)


def _number(data: bytes, at: int) -> tuple[int, int]:
    raw, shift = data[at] & 127, 7
    while data[at] > 127 and shift < 35:
        at += 1
        raw, shift = raw | (data[at] & 127) << shift, shift + 7
    return (raw >> 1) ^ -(raw & 1), at + 1


def plain(headers: Headers) -> Headers:
    """The nearest that kafka-python's `send` takes: no null value, and names in UTF-8."""
    return [(name.encode(errors="replace").decode(), value or b"") for name, value in headers]


def within(headers: Headers, max_bytes: int) -> Headers:
    """As many as fit when packed, in their order. The largest go first."""
    sizes = [len(pack([header])) for header in headers]
    excess, dropped = sum(sizes) + 1 - max_bytes, set()
    for position in sorted(range(len(headers)), key=sizes.__getitem__, reverse=True):
        if excess <= 0:
            break
        excess -= sizes[position]
        dropped.add(position)
    return [header for position, header in enumerate(headers) if position not in dropped]
