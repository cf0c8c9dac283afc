"""Where each event field stands in a platform's own payload."""

import re

from fdrstream.errors import nearest
from fdrstream.events.models import EVENT_FIELDS, NUMERIC_FIELDS
from fdrstream.events.paths import EVERY, HEADERS, KEY, Path, spelt
from fdrstream.events.selection import SAMPLE_SIZES, Selection

NAME_FIELDS = ("stream", "id")
TESTS = "tests"
_PLACEHOLDER = re.compile(r"\{([^{}]+)\}")


class FieldMapping:
    """Each field comes from a dotted path, or for names from a template: `{a.b}/{c}`."""

    def __init__(self, sources: dict[str, str], selection: Selection | None = None) -> None:
        self.sources = sources
        self.selection = Selection() if selection is None else selection
        self.parts = {field: [Path.parse(field)] for field in EVENT_FIELDS}
        self.templates: dict[str, str] = {}  # for `str.format`
        for field, source in sources.items():
            # Literal text at even positions, paths at odd ones.
            pieces = _PLACEHOLDER.split(source if "{" in source else f"{{{source}}}")
            _check(field, source, pieces[::2])
            self.parts[field] = list(map(Path.parse, pieces[1::2]))
            if field in NAME_FIELDS:
                self.templates[field] = "{}".join(pieces[::2])
        read = [path for paths in self.parts.values() for path in paths]
        deepest = max(read, key=lambda path: len(path.lists))
        self.lists = deepest.lists  # those whose elements are the items
        self.all_paths = [*read, *(rule.path for rule in self.selection.rules)]
        for path in self.all_paths:
            _check_moves_with(path, deepest)
        results = (field for field in NUMERIC_FIELDS if field not in SAMPLE_SIZES)
        self.selection.refuse_rules_on((field, self.parts[field][0]) for field in results)
        self.keyed_depths = {len(path.lists) for path in self.all_paths if path.rest == (KEY,)}
        self.reads_headers = any(path.steps[0] == HEADERS for path in self.all_paths)

    @property
    def is_native(self) -> bool:
        return not (self.sources or self.selection)

    @property
    def numbering(self) -> str:
        """An item's number means the same under two mappings that agree in this."""
        return spelt(self.lists) or TESTS

    @property
    def selecting_paths(self) -> list[str]:
        return [rule.path.text for rule in self.selection.rules]

    def paths(self, field: str) -> list[str]:
        return [path.text for path in self.parts[field]]


def _check(field: str, source: str, literals: list[str]) -> None:
    if field not in EVENT_FIELDS:
        hint = nearest(field.lower(), EVENT_FIELDS)
        raise ValueError(f"unknown key {field!r}; the nearest is {hint!r}")
    if any(brace in text for text in literals for brace in "{}"):
        raise ValueError(f"{field}: {source!r} has an empty or unmatched brace")
    if field not in NAME_FIELDS and "{" in source:
        raise ValueError(f"{field} takes a dotted path; only stream and id take templates")


def _check_moves_with(path: Path, deepest: Path) -> None:
    if path.is_outside and path.lists:
        raise ValueError(f"{path.text}: {EVERY} works only in a record's value")
    if path.lists != deepest.lists[: len(path.lists)]:
        others = f"those of {deepest.text}" if deepest.lists else "any field"
        raise ValueError(
            f"{path.text} goes through other lists than {others}. "
            f"All paths with {EVERY} must lead along one chain of lists"
        )
