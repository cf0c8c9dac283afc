"""Protobuf messages as values that msgspec can write.

`MessageToDict` is no use here: it renames fields, writes 64-bit integers as text, and either
drops real zeros or invents them.
"""

from collections.abc import Callable
from typing import Any

from google.protobuf.descriptor import Descriptor, FieldDescriptor

from fdrstream.events.registry.readers import decimal, double, single

Convert = Callable[[Any], Any]
_NOT_NUMBERS = (
    FieldDescriptor.CPPTYPE_BOOL,
    FieldDescriptor.CPPTYPE_ENUM,
    FieldDescriptor.CPPTYPE_MESSAGE,
    FieldDescriptor.CPPTYPE_STRING,
)
_WRAPPED = ("Double", "Float", "Int64", "UInt64", "Int32", "UInt32", "Bool", "String", "Bytes")
# Messages that stand for their only field.
_WRAPPERS = {
    *(f"google.protobuf.{kind}Value" for kind in _WRAPPED),
    *("google.protobuf.Struct", "google.protobuf.ListValue", "google.type.Decimal"),
}


def is_doubtful(field: FieldDescriptor, numbers: set[str]) -> bool:
    """Whether evidence may be read from this field, and its zero may mean that it was not set."""
    is_plain = not field.has_presence and not field.is_repeated
    return is_plain and field.cpp_type not in _NOT_NUMBERS and field.name in numbers


class Converters:
    """`numbers` are the names of the fields that evidence may be read from."""

    def __init__(self, numbers: set[str]) -> None:
        self._numbers = numbers
        self._made: dict[Descriptor, Convert] = {}

    def of_record(self, descriptor: Descriptor) -> Convert:
        """At the top, empty text is absent, as an event's fields would be in JSON."""
        is_special = descriptor.full_name in _WRAPPERS or descriptor.full_name in _SPECIAL
        return self._of_message(descriptor) if is_special else self._of_fields(descriptor, True)

    def _of_message(self, descriptor: Descriptor) -> Convert:
        if descriptor not in self._made:
            # While it is being made, a message that holds its own kind gets this stand-in.
            self._made[descriptor] = lambda message: self._made[descriptor](message)
            self._made[descriptor] = self._make(descriptor)
        return self._made[descriptor]

    def _make(self, descriptor: Descriptor) -> Convert:
        if descriptor.full_name in _SPECIAL:
            return _SPECIAL[descriptor.full_name]
        if descriptor.full_name in _WRAPPERS:
            [field] = descriptor.fields
            name, convert = field.name, self._of_field(field) or _same
            return lambda message: convert(getattr(message, name))
        as_dict = self._of_fields(descriptor, False)
        if descriptor.full_name == "google.protobuf.Value":
            return lambda message: _json_value(as_dict(message))
        return as_dict

    def _of_fields(self, descriptor: Descriptor, is_record: bool) -> Convert:
        fields = {field: (field.name, self._of_field(field)) for field in descriptor.fields}
        defaults = {}
        for field, (name, convert) in fields.items():
            if not field.has_presence and not is_doubtful(field, self._numbers):
                empty = {} if _is_map(field) else field.default_value
                defaults[name] = convert(empty) if convert else empty
                if defaults[name] is None or (is_record and defaults[name] == ""):
                    del defaults[name]

        def as_dict(message: Any) -> dict[str, Any]:
            values = defaults.copy()
            for field, value in message.ListFields():
                if field in fields:  # else an extension
                    name, convert = fields[field]
                    values[name] = convert(value) if convert else value
            return values

        return as_dict

    def _of_field(self, field: Any) -> Convert | None:
        """None if the value is right as it is."""
        if _is_map(field):
            item = self._of_item(field.message_type.fields_by_name["value"]) or _same
            # Sorted, because a map's order differs from run to run.
            return lambda items: {_map_key(key): item(items[key]) for key in sorted(items)}
        convert = self._of_item(field)
        if not field.is_repeated:
            return convert
        return (lambda items: list(map(convert, items))) if convert else list

    def _of_item(self, field: Any) -> Convert | None:
        if field.message_type:
            return self._of_message(field.message_type)
        if field.enum_type:
            names = {value.number: value.name for value in reversed(field.enum_type.values)}
            if names.get(0, "").upper().endswith("UNSPECIFIED"):
                names[0] = None
            return lambda number: names.get(number, number)
        return {field.TYPE_DOUBLE: double, field.TYPE_FLOAT: single}.get(field.type)


def _is_map(field: Any) -> bool:
    return bool(field.message_type and field.message_type.GetOptions().map_entry)


def _map_key(key: str | int) -> str:
    return str(key).lower() if isinstance(key, bool) else str(key)


def _same(value: Any) -> Any:
    return value


def _json_value(kinds: dict[str, Any]) -> Any:
    kind, value = next(iter(kinds.items()), ("null_value", None))
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return int(value)
    return None if kind == "null_value" else value


def _timestamp(message: Any) -> Any:
    try:
        return message.ToJsonString()
    except (ValueError, OverflowError):
        return {"seconds": message.seconds, "nanos": message.nanos}


_SPECIAL: dict[str, Convert] = {
    "google.protobuf.Timestamp": _timestamp,
    "confluent.type.Decimal": lambda message: decimal(message.value, message.scale),
}
