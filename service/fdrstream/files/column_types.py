"""The type that a column of the user's gets in a format that has types."""

import math
import re
from datetime import date, datetime
from typing import Any, Self

from fdrstream.files.cells import as_text, encode
from fdrstream.files.numbers import is_missing
from fdrstream.files.plan import Plan

# No zero in front, and no more digits than a spreadsheet keeps: those are names, not numbers.
_WHOLE = re.compile(r"0|-?[1-9]\d{0,14}", re.ASCII)
_FRACTION = re.compile(r"-?((0|[1-9]\d*)?\.\d+([eE][+-]?\d+)?|[1-9]\d*[eE][+-]\d+)", re.ASCII)


def plain_text(cell: Any) -> str | None:
    if isinstance(cell, str):
        text = (as_text(cell) or "") if cell.startswith('="') else cell
    elif isinstance(cell, dict | list | tuple):
        text = encode(cell).decode()
    else:
        text = repr(cell) if isinstance(cell, float) else as_text(cell) or ""
    return (text if text.isascii() else text.encode(errors="replace").decode()) or None


class ColumnType:
    """Text becomes numbers only if all of the column can. Show it every cell first, by `see`."""

    def __init__(self, plan: Plan, title: str, text_is_text: bool) -> None:
        self.arrow = plan.types.get(title)
        self._parses = not text_is_text and self.arrow is None
        self._has_commas = plan.decimal == ","
        self._seen: set[type] = set()

    @classmethod
    def of(cls, kind: type) -> Self:
        made = cls(Plan([]), "", text_is_text=True)
        made._seen.add(kind)
        return made

    def see(self, cells: list[Any]) -> None:
        if str not in self._seen:
            self._seen |= {_kind(value) for value in map(self._parsed, cells) if value is not None}

    @property
    def kind(self) -> type:
        """`object` for a mixture of types, and for those that no format has."""
        if len(self._seen) == 1:
            return next(iter(self._seen))
        if self._seen in ({int, float}, {date, datetime}):
            return float if float in self._seen else datetime
        return object

    def values(self, cells: list[Any]) -> list[Any]:
        """Each in its own type, unless some are text."""
        return list(map(self._parsed, cells)) if self._seen and str not in self._seen else cells

    def _parsed(self, cell: Any) -> Any:
        if not self._parses or not isinstance(cell, str):
            return cell
        if is_missing(text := cell.strip()):
            return None
        if _WHOLE.fullmatch(text):
            return int(text)
        text = text.translate(str.maketrans(",.", ".,")) if self._has_commas else text
        return float(text) if _FRACTION.fullmatch(text) and math.isfinite(float(text)) else cell


def _kind(value: Any) -> type:
    if isinstance(value, datetime):
        return object if value.tzinfo else datetime
    if type(value) is int and abs(value) >= 2**63:
        return object
    return type(value) if type(value) in (bool, int, float, str, date) else object
