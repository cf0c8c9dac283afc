"""Which event field a column's title means."""

import re
from collections.abc import Iterable

from fdrstream.events.mapping import FieldMapping
from fdrstream.events.models import EVENT_FIELDS, NUMERIC_FIELDS
from fdrstream.files.text import UnreadableFile

_ALIASES = {
    "p_value": ("p", "pval", "pvalues", "pvals"),
    "e_value": ("evalues",),
    "stream": ("streamname", "streamid"),
    "z_statistic": ("z", "zstat", "zscore", "zvalue"),
    "t_statistic": ("tstat", "tvalue"),
    "degrees_of_freedom": ("df", "dof"),
}


def _squeezed(title: str) -> str:
    return re.sub(r"[\W_]+", "", title.casefold())


class Columns:
    """Titles are matched whatever their case, spaces and punctuation."""

    def __init__(self, mapping: FieldMapping) -> None:
        # The name under which the decoder looks for each field, and back.
        self.field_of = {path: field for field in EVENT_FIELDS for path in mapping.paths(field)}
        self._spellings = {_squeezed(name): name for name in self.field_of}
        self._aliases = {
            alias: field
            for field, aliases in _ALIASES.items()
            for alias in aliases
            if field in self.field_of
        }

    def meaning(self, title: str) -> str | None:
        return self._spellings.get(_squeezed(title)) or self._aliases.get(_squeezed(title))

    def is_numeric(self, name: str | None) -> bool:
        return self.field_of.get(name or "") in NUMERIC_FIELDS

    def choose(self, titles: Iterable[str]) -> dict[str, int]:
        """The position of each name. An exact title beats a respelt one, which beats an alias."""
        ranked: dict[str, list[tuple[int, int, str]]] = {}
        for position, title in enumerate(titles):
            if name := self.meaning(title):
                rank = 0 if title == name else 1 if _squeezed(title) in self._spellings else 2
                ranked.setdefault(name, []).append((rank, position, title))
        for name, candidates in ranked.items():
            candidates.sort()
            if len(candidates) > 1 and candidates[0][0] == candidates[1][0]:
                first, second = (title for _, _, title in candidates[:2])
                raise UnreadableFile(f"has two columns for {name}: {first!r} and {second!r}")
        return {name: candidates[0][1] for name, candidates in ranked.items()}
