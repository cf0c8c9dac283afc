"""Protobuf, through dynamic messages. Fields keep the names of the `.proto` file.

A plain proto3 number has the same bytes when zero and when unset. Where evidence is read from
one, a zero is left out, so that a forgotten p-value is never a discovery.
"""

from collections.abc import Callable, Iterator
from typing import Any

import msgspec
from google.protobuf.descriptor import Descriptor, FieldDescriptor
from google.protobuf.message import DecodeError, Message
from google.protobuf.message_factory import GetMessageClass

from fdrstream.errors import excerpt
from fdrstream.events.registry.errors import Refused
from fdrstream.events.registry.proto_files import load
from fdrstream.events.registry.proto_values import Converters, doubtful_fields
from fdrstream.events.registry.readers import VALUE_WEIGHT, Schema, check_weight

_MAX_INDEXES = 100
_MAX_BYTES_FOR_A_HINT = 500_000
_ENCODE = msgspec.json.Encoder().encode


class _MessageReader:
    def __init__(self, descriptor: Descriptor, numbers: set[str]) -> None:
        self.parse: Callable[[bytes], Message] = GetMessageClass(descriptor).FromString
        self._doubtful = doubtful_fields(descriptor, numbers)
        self._convert = Converters(self._doubtful).of_record(descriptor)
        self.weight_per_byte = _weight_per_byte(descriptor)

    def read(self, bodies: list[bytes], max_bytes: int) -> list[bytes]:
        check_weight(bodies, self.weight_per_byte, max_bytes)
        return list(map(_ENCODE, map(self._convert, map(self.parse, bodies))))

    def zeros(self, message: Any) -> Iterator[str]:
        for field in message.DESCRIPTOR.fields:
            if field in self._doubtful and getattr(message, field.name) == 0:
                yield field.name
        for field, value in message.ListFields():
            if field.message_type:
                is_map = field.message_type.GetOptions().map_entry
                items = value.values() if is_map else value if field.is_repeated else [value]
                for item in items:
                    if isinstance(item, Message):
                        yield from self.zeros(item)


class ProtobufReader:
    def __init__(self, schema: Schema, numbers: set[str]) -> None:
        self._numbers = numbers
        self._outline, self._file = load(schema)
        self._messages: dict[str, _MessageReader] = {}

    def read(self, bodies: list[bytes], message: bytes | str | None, max_bytes: int) -> list[bytes]:
        reader, skip = self._choose(bodies[0], message)
        if [body[:skip] for body in bodies].count(bodies[0][:skip]) == len(bodies):
            return reader.read([body[skip:] for body in bodies], max_bytes)
        chosen = [self._choose(body, message) for body in bodies]
        check_weight(bodies, max(reader.weight_per_byte for reader, _ in chosen), max_bytes)
        pairs = zip(chosen, bodies, strict=True)
        return [reader.read([body[skip:]], max_bytes)[0] for (reader, skip), body in pairs]

    def zeros(self, body: bytes, message: bytes | str | None) -> list[str]:
        try:
            reader, skip = self._choose(body, message)
            check_weight([body], reader.weight_per_byte, _MAX_BYTES_FOR_A_HINT)
            return list(dict.fromkeys(reader.zeros(reader.parse(body[skip:]))))
        except (ValueError, DecodeError, Refused):
            return []

    def _choose(self, body: bytes, message: bytes | str | None) -> tuple[_MessageReader, int]:
        """The record's message, and how many of the body's bytes said which it is."""
        if isinstance(message, str) and message:
            if message not in self._file.message_types_by_name:
                raise ValueError(f"it has no message {excerpt(message)}")
            return self._reader(self._file.message_types_by_name[message]), 0
        path, size = _indexes(body if message is None else message or b"\0")
        outlines, descriptors = self._outline.message_type, self._file.message_types_by_name
        for index in path:
            if not 0 <= index < len(outlines):
                raise ValueError(f"it has no message at the indexes {path}")
            descriptor = descriptors[outlines[index].name]
            outlines, descriptors = outlines[index].nested_type, descriptor.nested_types_by_name
        return self._reader(descriptor), size if message is None else 0

    def _reader(self, descriptor: Descriptor) -> _MessageReader:
        if descriptor.full_name not in self._messages:
            self._messages[descriptor.full_name] = _MessageReader(descriptor, self._numbers)
        return self._messages[descriptor.full_name]


def _indexes(data: bytes) -> tuple[list[int], int]:
    """Zigzag varints: a count, then a path through the nested messages. No path means [0]."""
    numbers: list[int] = []
    value = shift = 0
    for size, byte in enumerate(data[: 2 * _MAX_INDEXES], 1):
        value, shift = value | (byte & 127) << shift, shift + 7
        if byte < 128:
            numbers.append(value >> 1 ^ -(value & 1))
            value = shift = 0
            if len(numbers) == numbers[0] + 1:
                return numbers[1:] or [0], size
    raise ValueError("its message indexes are damaged")


def _weight_per_byte(root: Descriptor) -> float:
    """Two bytes can make a message with all its fields. That counts where there can be many."""
    once: set[Descriptor] = set()
    many: set[Descriptor] = set()
    waiting: list[tuple[Descriptor, bool]] = [(root, False)]
    while waiting:
        descriptor, is_many = waiting.pop()
        if descriptor not in many:
            is_many = is_many or descriptor in once
            (many if is_many else once).add(descriptor)
            fields: list[FieldDescriptor] = list(descriptor.fields)
            waiting += [
                (f.message_type, is_many or f.is_repeated) for f in fields if f.message_type
            ]
    weights = [sum(VALUE_WEIGHT + len(field.name) for field in one.fields) / 2 for one in many]
    return max([VALUE_WEIGHT, *weights])
