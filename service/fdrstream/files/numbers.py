"""Numbers as spreadsheets and statistics packages write them."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

import msgspec

from fdrstream.files.text import UnreadableFile

_MISSING = frozenset(["", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", ".", "-", "\\n"])
_DECIMAL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
# 1,234 or 1.234: a thousand and more, or one and a bit.
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' \u2019])(?:\d{2,3}\1)*\d{3}(?!\1)([.,]\d+)?")


class NumberReader:
    """Reads one file's numeric cells. Its unambiguous cells show its decimal mark."""

    def __init__(self, mark: str | None, delimiter: str) -> None:
        self._mark, self._delimiter = mark, delimiter

    def learn(self, cells: Iterable[str]) -> None:
        if self._mark is None:
            for cell in map(_tidy, cells):
                marks = re.findall("[.,]", cell)
                plain = len(marks) == 1 and _DECIMAL.fullmatch(cell.replace(",", "."))
                if plain and not _AMBIGUOUS.fullmatch(cell):
                    self._mark = marks[0]
                    return

    def column(
        self, cells: Sequence[str], field: str, lines: Sequence[int]
    ) -> Sequence[float | str | None]:
        """None where a cell is missing, and the text itself where it is no number."""
        if self._point_is_decimal():
            try:
                numbers = msgspec.convert(cells, list[float], strict=False)
            except msgspec.ValidationError:
                pass
            else:
                if math.isfinite(sum(numbers)):
                    return numbers
        return [self._cell(cell, field, line) for cell, line in zip(cells, lines, strict=True)]

    def _point_is_decimal(self) -> bool:
        return self._mark == "." or (self._mark is None and self._delimiter != ";")

    def _cell(self, cell: str, field: str, line: int) -> float | str | None:
        text = _tidy(cell)
        if text.lower() in _MISSING:
            return None
        percent = text.endswith("%") and field == "p_value"
        if percent:
            text = text[:-1].rstrip()
        if grouped := _GROUPED.fullmatch(text):
            ambiguous = _AMBIGUOUS.fullmatch(text)
            if not ambiguous or self._groups_thousands(text, grouped[1], field, line):
                text = text.replace(grouped[1], "")
        text = text.replace(",", ".") + ("e-2" if percent else "")
        number = float(text) if _DECIMAL.fullmatch(text) else math.nan
        return number if math.isfinite(number) else cell

    def _groups_thousands(self, text: str, mark: str, field: str, line: int) -> bool:
        if self._mark is not None:
            return mark != self._mark
        if field == "p_value" or (mark == "." and self._point_is_decimal()):
            return False
        is_count = field.endswith(("_n", "_successes"))
        if is_count and (mark == self._delimiter or not text.endswith("000")):
            return True
        raise UnreadableFile(
            f"line {line}: {field} is {text!r}, in which {mark!r} could be the decimal mark or "
            "group thousands. Name the decimal mark with --decimal"
        )


def _tidy(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).replace("\u2212", "-").strip()
