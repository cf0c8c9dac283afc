"""Plain columns straight to events, without the way through JSON. A test holds the two equal."""

from collections.abc import Sequence
from itertools import repeat
from typing import Any

import msgspec

from fdrstream.events.records import MAX_NAME_LENGTH, Event, Refusal

# With this limit on records, no row of numbers and names can be too large.
LEAST_RECORD_BYTES = 100_000
_FIELDS = msgspec.structs.fields(Event)
_TYPES = {field.name: list[field.type] for field in _FIELDS}  # type: ignore[name-defined]
_TYPES["id"] = _TYPES["timestamp"] = _TYPES["stream"]  # short text


def plain_events(columns: dict[str, Sequence[Any]], stream: str) -> list[Event | Refusal] | None:
    """By field. None if any value needs the decoder's judgement."""
    given: dict[str, Any] = dict(columns)
    for field, values in columns.items():
        if field == "id" and not all(values):
            values = given[field] = [name or "" for name in values]
        if field == "metadata" or not _fit(field, values):
            return None
    if "stream" not in columns:
        if len(stream) > MAX_NAME_LENGTH:
            return None
        given |= {"stream": repeat(stream), "keyed": repeat(True)}
    last = max(position for position, field in enumerate(_FIELDS) if field.name in given)
    return list(map(Event, *(given.get(f.name, repeat(f.default)) for f in _FIELDS[: last + 1])))


def _fit(field: str, values: Sequence[Any]) -> bool:
    try:
        msgspec.convert(values, _TYPES[field])
    except msgspec.ValidationError:
        return False
    return True
