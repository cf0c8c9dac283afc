"""Protobuf messages as values that msgspec can write.

`MessageToDict` is no use here: it renames fields, writes 64-bit integers as text, and either
drops real zeros or invents them.
"""

import re
from collections.abc import Callable
from typing import Any

from google.protobuf.descriptor import Descriptor, FieldDescriptor

from fdrstream.events.registry.readers import decimal, double, single

Convert = Callable[[Any], Any]
_NOT_NUMBERS = (
    FieldDescriptor.CPPTYPE_BOOL,
    FieldDescriptor.CPPTYPE_ENUM,
    FieldDescriptor.CPPTYPE_STRING,
)
_WRAPPED = ("Double", "Float", "Int64", "UInt64", "Int32", "UInt32", "Bool", "String", "Bytes")
# Messages that stand for their only field.
_WRAPPERS = {
    *(f"google.protobuf.{kind}Value" for kind in _WRAPPED),
    *("google.protobuf.Struct", "google.protobuf.ListValue", "google.type.Decimal"),
}


def doubtful_fields(root: Descriptor, numbers: set[str]) -> set[FieldDescriptor]:
    """Those that evidence may be read from, and whose zero may mean that they were not set.

    Of each path in `numbers` only the last name counts, wherever it is found, with all that lies
    under it. That errs on the safe side of lists, wildcards and envelopes.
    """
    names = {name for path in numbers for name in _last_names(path)}
    found, seen, waiting = set(), set(), [(root, "" in names)]
    while waiting:
        descriptor, is_under = place = waiting.pop()
        if place in seen or descriptor.full_name in _WRAPPERS:
            continue
        seen.add(place)
        for field in descriptor.fields:
            is_read = is_under or field.name in names
            if field.message_type:
                waiting.append((field.message_type, is_read))
            elif is_read and _is_plain_number(field):
                found.add(field)
    return found


def _last_names(path: str) -> list[str]:
    steps = [step for step in path.split(".") if not re.fullmatch(r"[*|\d]+", step)]
    return steps[-1].split("|") if steps else [""]


def _is_plain_number(field: FieldDescriptor) -> bool:
    return not (field.has_presence or field.is_repeated or field.cpp_type in _NOT_NUMBERS)


class Converters:
    def __init__(self, doubtful: set[FieldDescriptor]) -> None:
        self._doubtful = doubtful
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
            if not field.has_presence and field not in self._doubtful:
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
