"""Avro, read by fastavro with the writer's schema alone, so that no default invents a value.

fastavro trusts its input: deep nesting overflows the C stack, and a count of empty items fills
the memory. So it is given a rewritten schema, in which those places are traps that raise. This is
the only file that knows its private parts: the marks of a parsed schema, and one argument.
"""

import json
from collections.abc import Callable
from contextlib import suppress
from io import BytesIO
from itertools import repeat
from typing import Any, NamedTuple

import msgspec
from fastavro import parse_schema, schemaless_reader
from fastavro.read import LOGICAL_READERS

from fdrstream.events.records import Reason
from fdrstream.events.registry.errors import Refused, UnusableSchema
from fdrstream.events.registry.readers import (
    VALUE_WEIGHT,
    Schema,
    check_weight,
    decimal,
    double,
    single,
)

_MAX_DEPTH, _MAX_WEIGHT_PER_BYTE = 32, 512
_WIDTHS = {"null": 0, "boolean": 1, "int": 1, "long": 1, "bytes": 1, "string": 1}
_ENCODE = msgspec.json.Encoder().encode


def _apply(data: Any, schema: Any, _: Any) -> Any:
    return schema["then"](data)


for _base in "null", "int", "long", "float", "double", "bytes", "fixed":
    LOGICAL_READERS[f"{_base}-fdrstream"] = _apply


def _then(base: str, convert: Callable[[Any], Any], **more: Any) -> dict[str, Any]:
    """A type whose values pass through `convert`."""
    return {"type": base, "logicalType": "fdrstream", "then": convert, **more}


class _Type(NamedTuple):
    """A rewritten type. `weight` and `width` leave out its branches and items."""

    schema: Any
    width: int  # the fewest bytes that a value takes
    weight: int = VALUE_WEIGHT


def _trap(reason: Reason, detail: str) -> _Type:
    def spring(_: None) -> None:
        raise Refused(reason, detail)

    return _Type(_then("null", spring), 1)


_TOO_DEEP = _trap(Reason.TOO_DEEP, f"the record nests deeper than {_MAX_DEPTH} levels")
_EMPTY_ITEMS = _trap(Reason.UNDECODABLE, "an Avro array has items that take no bytes")
# fastavro counts a negative index from the end. These catch every index of one byte.
_NO_BRANCHES = [_trap(Reason.UNDECODABLE, "an Avro union has no such branch").schema] * 64


class AvroReader:
    def __init__(self, schema: Schema, numbers: set[str]) -> None:
        self._named: dict[str, Any] = {}
        for text in [*(text for _, text in schema.references), schema.text]:
            parsed = parse_schema(json.loads(text), self._named, _ignore_default_error=True)
        self._rewritten: dict[tuple[str, int], _Type] = {}
        self._weight_per_byte = 1.0
        root = self._chosen(self._rewrite(parsed, 1), 1)
        if self._weight_per_byte > _MAX_WEIGHT_PER_BYTE:
            raise UnusableSchema("a few of its bytes can stand for too many values")
        # Only a schema that is a dict can be marked as parsed.
        self._is_wrapped = not isinstance(root, dict)
        root = _record([("value", root)]) if self._is_wrapped else root
        self._schema = root | {"__fastavro_parsed": True, "__named_schemas": {}}

    def read(self, bodies: list[bytes], message: bytes | str | None, max_bytes: int) -> list[bytes]:
        check_weight(bodies, self._weight_per_byte, max_bytes)
        streams = list(map(BytesIO, bodies))
        values: Any = map(schemaless_reader, streams, repeat(self._schema))
        try:
            texts = list(map(_ENCODE, (v["value"] for v in values) if self._is_wrapped else values))
        except IndexError:
            raise ValueError("it ends too soon, or a union has no such branch") from None
        if any(map(BytesIO.read, streams)):
            raise ValueError("bytes are left over")
        return texts

    def zeros(self, body: bytes, message: bytes | str | None) -> list[str]:
        return []

    def _chosen(self, chosen: _Type, extra_bytes: int) -> Any:
        """Notes how much a branch or an item can weigh for each byte that it takes."""
        per_byte = chosen.weight / (chosen.width + extra_bytes)
        self._weight_per_byte = max(self._weight_per_byte, per_byte)
        return chosen.schema

    def _rewrite(self, schema: Any, depth: int) -> _Type:
        """Recursion is unrolled: a named type is rewritten once for each depth."""
        if isinstance(schema, list):
            if any(isinstance(branch, list) for branch in schema):
                raise UnusableSchema("a union holds a union")
            branches = [self._chosen(self._rewrite(branch, depth), 1) for branch in schema]
            return _Type(branches + _NO_BRANCHES, 1, 0)
        if isinstance(schema, str):
            schema = self._named.get(schema) or {"type": schema}
        kind = schema["type"]
        if kind not in ("record", "error", "array", "map"):
            return _scalar(schema)
        if depth > _MAX_DEPTH:
            return _TOO_DEEP
        if kind == "array":
            item = self._rewrite(schema["items"], depth + 1)
            items = self._chosen(item if item.width else _EMPTY_ITEMS, 0)
            return _Type({"type": kind, "items": items}, 1)
        if kind == "map":
            values = self._chosen(self._rewrite(schema["values"], depth + 1), 1)
            return _Type({"type": kind, "values": values}, 1)
        if (key := (schema["name"], depth)) not in self._rewritten:
            fields = {f["name"]: self._rewrite(f["type"], depth + 1) for f in schema["fields"]}
            if len(fields) < len(schema["fields"]):
                raise UnusableSchema("two fields have the same name")
            self._rewritten[key] = _Type(
                _record([(name, field.schema) for name, field in fields.items()]),
                sum(field.width for field in fields.values()),
                VALUE_WEIGHT + sum(len(name) + field.weight for name, field in fields.items()),
            )
        return self._rewritten[key]


def _record(fields: list[tuple[str, Any]]) -> dict[str, Any]:
    return {"type": "record", "name": "r", "fields": [{"name": n, "type": t} for n, t in fields]}


def _scalar(schema: dict[str, Any]) -> _Type:
    kind, logical = schema["type"], schema.get("logicalType")
    if kind == "double":
        return _Type(_then(kind, double), 8)
    if kind == "float":
        return _Type(_then(kind, single), 4)
    if kind == "enum":
        symbols = dict(enumerate(schema["symbols"]))
        longest = max(map(len, symbols.values()), default=0)
        return _Type(_then("int", lambda n: _symbol(symbols, n)), 1, VALUE_WEIGHT + longest)
    size = schema["size"] if kind == "fixed" else _WIDTHS[kind]
    if type(size) is not int or size < 0:
        raise UnusableSchema("a fixed type has no valid size")
    plain = {"type": kind, "name": "f", "size": size} if kind == "fixed" else kind
    if logical == "decimal" and kind in ("bytes", "fixed"):
        scale = schema.get("scale") or 0
        return _Type(_then(kind, lambda data: decimal(data, scale), name="f", size=size), size)
    if kind in ("int", "long") and (as_time := LOGICAL_READERS.get(f"{kind}-{logical}")):
        return _Type(_then(kind, lambda number: _time(as_time, number)), size)
    return _Type(plain, size)


def _symbol(symbols: dict[int, str], index: int) -> str:
    if index not in symbols:
        raise ValueError(f"an enum has no symbol {index}")
    return symbols[index]


def _time(as_time: Callable[..., Any], number: int) -> Any:
    """One that is out of range, such as microseconds labelled as milliseconds, stays a number."""
    with suppress(OverflowError, ValueError):
        return as_time(number, None, None)
    return number
