"""Reading event fields from a platform's own payload."""

import re
from typing import Any

from fdrstream.errors import excerpt, nearest
from fdrstream.events.models import EVENT_FIELDS

NAME_FIELDS = ("stream", "id")
_PLACEHOLDER = re.compile(r"\{([^{}]+)\}")


class FieldMapping:
    """Each field comes from a dotted path, or for names from a template: `{a.b}/{c}`."""

    def __init__(self, sources: dict[str, str]) -> None:
        self.sources = sources
        # Literal text at even positions, paths at odd ones.
        self._templates = {
            field: _PLACEHOLDER.split(source if "{" in source else f"{{{source}}}")
            for field, source in sources.items()
        }
        for field, parts in self._templates.items():
            if field not in EVENT_FIELDS:
                hint = nearest(field.lower(), EVENT_FIELDS)
                raise ValueError(f"unknown key {field!r}; the nearest is {hint!r}")
            if any(brace in text for text in parts[::2] for brace in "{}"):
                raise ValueError(f"{field}: {sources[field]!r} has an empty or unmatched brace")
            if field not in NAME_FIELDS and "{" in sources[field]:
                raise ValueError(f"{field} takes a dotted path; only stream and id take templates")

    def paths(self, field: str) -> list[str]:
        return self._templates[field][1::2] if field in self._templates else [field]

    def evidence(self, payload: dict[str, Any]) -> dict[str, Any]:
        return {
            field: _look_up(payload, path)
            for field, path in self.sources.items()
            if field not in NAME_FIELDS
        }

    def names(self, payload: dict[str, Any]) -> dict[str, Any]:
        """Raises ValueError if a part is missing, since a fallback could split a stream."""
        return {
            field: self._build(field, payload) if field in self.sources else payload.get(field)
            for field in NAME_FIELDS
        }

    def _build(self, field: str, payload: dict[str, Any]) -> str:
        parts = self._templates[field].copy()
        for position in range(1, len(parts), 2):
            value = _look_up(payload, parts[position])
            if type(value) not in (str, int, float) or value == "":
                found = "absent or empty" if value in (None, "") else excerpt(value)
                raise ValueError(f"{field} is built from {parts[position]}, which is {found}")
            parts[position] = value
        return "".join(map(str, parts))

    def has_decimal_name(self, payload: dict[str, Any]) -> bool:
        paths = (path for field in NAME_FIELDS for path in self.paths(field))
        return any(type(_look_up(payload, path)) is float for path in paths)


def _look_up(payload: dict[str, Any], path: str) -> Any:
    if path in payload:  # a flattened payload, such as a CSV row
        return payload[path]
    value: Any = payload
    for step in path.split("."):
        if isinstance(value, dict):
            value = value.get(step)
        elif isinstance(value, list) and step.isdecimal() and int(step) < len(value):
            value = value[int(step)]
        else:
            return None
    return value
