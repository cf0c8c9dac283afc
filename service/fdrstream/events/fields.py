"""Items to events. Columns are checked whole, and the model judges an item that does not fit."""

import math
from collections.abc import Callable
from itertools import repeat
from typing import Any

import msgspec
from pydantic import ValidationError

from fdrstream.errors import excerpt
from fdrstream.events.checks import lacks_evidence
from fdrstream.events.items import Items
from fdrstream.events.mapping import NAME_FIELDS, FieldMapping
from fdrstream.events.models import NUMERIC_FIELDS, ResultEvent
from fdrstream.events.records import Event, Reason, Refusal
from fdrstream.validation import explain

_FIELDS = msgspec.structs.fields(Event)
_CHECKED = {
    field.name: list[field.type]  # type: ignore[name-defined]
    for field in _FIELDS
    if field.type is not Any and field.name not in NAME_FIELDS
}


def events_of(
    items: Items, mapping: FieldMapping, as_written: Callable[[set[int]], Items]
) -> list[Event | Refusal]:
    """`as_written` gives the same items again, with the decimals of these records left as text."""
    refusals = {at: gap.refusal for at, gap in items.gaps().items()}
    found = {
        field: items.column(path)
        for field, (path, *_) in mapping.parts.items()
        if field not in NAME_FIELDS and items.has(path)
    }
    given = {field: mapping.selection.without_missing(field, found[field]) for field in found}
    odd: set[int] = set()
    for field in NAME_FIELDS:
        given[field] = _names(field, items, mapping, as_written, refusals, odd)
    checked = {
        field: _checked(field, column, odd) if field in _CHECKED else column
        for field, column in given.items()
    }
    last = max(position for position, field in enumerate(_FIELDS) if field.name in checked)
    columns = (checked.get(field.name, repeat(field.default)) for field in _FIELDS[: last + 1])
    events: list[Event | Refusal] = list(map(Event, *columns))
    for at in odd - refusals.keys():
        events[at] = _by_model({field: column[at] for field, column in given.items()})
    for at, refusal in refusals.items():
        events[at] = refusal
    for field, column in found.items():
        if given[field] is not column and given[field] != column:
            _blame_missing(events, field, column, given[field])
    return events


def _blame_missing(
    events: list[Event | Refusal], field: str, found: list[Any], given: list[Any]
) -> None:
    """Says why there is no evidence, where the sender can see a value."""
    for at, (event, value, kept) in enumerate(zip(events, found, given, strict=True)):
        if kept is not value and type(event) is Event and lacks_evidence(event):
            detail = f"{field} is {excerpt(value)}, which select.missing says is no value"
            events[at] = Refusal(Reason.MISSING_EVIDENCE, detail)


def _by_model(fields: dict[str, Any]) -> Event | Refusal:
    try:
        return ResultEvent.model_validate(fields).event()
    except ValidationError as error:
        return Refusal(Reason.INVALID_FIELD, explain(error))


def _checked(field: str, column: list[Any], odd: set[int], start: int = 0) -> list[Any]:
    """Adds to `odd` the positions of values that are not plainly of the field's type."""
    try:
        values: list[Any] = msgspec.convert(column, _CHECKED[field])
        if field not in NUMERIC_FIELDS or math.isfinite(sum(filter(None, values))):
            return values
    except msgspec.ValidationError:
        pass
    if len(column) <= 4:
        odd.update(range(start, start + len(column)))
        return column
    half = len(column) // 2
    first = _checked(field, column[:half], odd, start)
    return first + _checked(field, column[half:], odd, start + half)


def _names(
    field: str,
    items: Items,
    mapping: FieldMapping,
    as_written: Callable[[set[int]], Items],
    refusals: dict[int, Refusal],
    odd: set[int],
) -> list[Any]:
    template, parts = mapping.templates.get(field, ""), []
    for path in mapping.parts[field]:
        column = items.column(path)
        types = set(map(type, column))
        if float in types:  # A number counts as its text, so 1.10 must not become 1.1.
            rows = {items.rows[at] for at, value in enumerate(column) if type(value) is float}
            column = as_written(rows).column(path)
        if not template:
            return column if types == {str} else _own_names(column, odd)
        if not types <= {str, int, float} or "" in column:
            for at, value in enumerate(column):
                if type(value) not in (str, int, float) or value == "":
                    # A fallback could split a stream.
                    found = "absent or empty" if value in (None, "") else excerpt(value)
                    detail = f"{field} is built from {path.text}, which is {found}"
                    refusals.setdefault(at, Refusal(Reason.INVALID_FIELD, detail))
            column = ["" if at in refusals else value for at, value in enumerate(column)]
        parts.append(column)
    return parts[0] if template == "{}" and types == {str} else list(map(template.format, *parts))


def _own_names(column: list[Any], odd: set[int]) -> list[Any]:
    names = ["" if v is None else str(v) if type(v) is int else v for v in column]
    odd.update(at for at, name in enumerate(names) if type(name) is not str)
    return names
