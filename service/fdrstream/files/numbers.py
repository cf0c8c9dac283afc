"""Numbers as spreadsheets and statistics packages write them."""

import math
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal
from numbers import Real
from typing import Any

import msgspec

from fdrstream.files.input_file import UnreadableFile

_MISSING = frozenset(["", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", ".", "-", "\\n"])
_DECIMAL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
# 1,234 or 1.234: a thousand and more, or one and a bit.
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' \u2019])(?:\d{2,3}\1)*\d{3}(?!\1)([.,]\d+)?")


def tidy(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
    return cell.strip()


def is_missing(cell: Any) -> bool:
    if isinstance(cell, str):
        return tidy(cell).lower() in _MISSING
    return cell is None or (isinstance(cell, float) and math.isnan(cell))


def roughly(cell: Any) -> float | None:
    """The number that a cell seems to hold, bounds included: for making plans, not for tests."""
    text = tidy(str(cell)).lstrip("pP<>=\u2264\u2265 ").rstrip("* ")
    number = NumberReader(None, "").cell(text, "p_value", 0)
    return number if isinstance(number, float) else None


class NumberReader:
    """Reads one file's numeric cells. Its unambiguous cells show its decimal mark."""

    def __init__(self, mark: str | None, delimiter: str) -> None:
        self.mark, self._delimiter = mark, delimiter

    def learn(self, cells: Sequence[Any]) -> None:
        if self.mark is not None:
            return
        try:
            if "." not in (joined := "".join(cells)) and "," not in joined:
                return
        except TypeError:
            cells = [cell for cell in cells if isinstance(cell, str)]
        for text in map(tidy, cells):
            marks = re.findall("[.,]", text)
            plain = len(marks) == 1 and _DECIMAL.fullmatch(text.replace(",", "."))
            if plain and not _AMBIGUOUS.fullmatch(text):
                self.mark = marks[0]
                return

    def plain(self, cells: Sequence[Any]) -> Sequence[float | None] | None:
        """The quick ways, for a column of ordinary numbers and gaps."""
        numbers: Sequence[float | None] | None = None
        if self._point_is_decimal():
            with suppress(msgspec.ValidationError, UnicodeError):
                numbers = msgspec.convert(cells, list[float], strict=False)
        if numbers is None and (self.mark or self._point_is_decimal()):
            with suppress(TypeError, ValueError):
                numbers = _with_gaps(cells, self.mark or ".")
        return numbers if numbers and math.isfinite(sum(filter(None, numbers))) else None

    def column(self, cells: Sequence[Any], field: str, lines: Sequence[int]) -> Sequence[Any]:
        return self.plain(cells) or [
            self.cell(cell, field, line) for cell, line in zip(cells, lines, strict=True)
        ]

    def cell(self, cell: Any, field: str, line: int) -> float | str | None:
        """None where the cell is missing, and its text where it is no number."""
        if not isinstance(cell, str):
            return _typed(cell)
        text = tidy(cell)
        if text.lower() in _MISSING:
            return None
        percent = text.endswith("%") and field in ("p_value", "progress")
        if percent:
            text = text[:-1].rstrip()
        if grouped := _GROUPED.fullmatch(text):
            ambiguous = _AMBIGUOUS.fullmatch(text)
            if not ambiguous or self._groups_thousands(text, grouped[1], field, line):
                text = text.replace(grouped[1], "")
        text = text.replace(",", ".")
        if percent:
            text += "e-2"
        number = float(text) if _DECIMAL.fullmatch(text) else math.nan
        return number if math.isfinite(number) else cell.encode(errors="replace").decode()

    def _point_is_decimal(self) -> bool:
        return self.mark == "." or (self.mark is None and self._delimiter != ";")

    def _groups_thousands(self, text: str, mark: str, field: str, line: int) -> bool:
        if self.mark is not None:
            return mark != self.mark
        if field == "p_value" or (mark == "." and self._point_is_decimal()):
            return False
        is_count = field == "n" or field.endswith(("_n", "_successes"))
        if is_count and (mark == self._delimiter or not text.endswith("000")):
            return True
        raise UnreadableFile(
            f"line {line}: {field} is {text!r}, in which {mark!r} could be the decimal mark or "
            "group thousands. Name the decimal mark with --decimal"
        )


def _with_gaps(cells: Sequence[str], mark: str) -> list[float | None] | None:
    joined = "\0".join(cells)
    if not re.fullmatch(rf"[-+0-9eENA\0{mark}]*", joined):
        return None
    texts = joined.replace(",", ".").split("\0")
    numbers = [float(text) if text and text != "NA" else None for text in texts]
    return numbers if len(numbers) == len(cells) else None


def _typed(cell: Any) -> float | str | None:
    """A cell of a workbook, a Parquet file or a table in memory. True is not 1."""
    if is_missing(cell):
        return None
    if isinstance(cell, Real | Decimal) and not isinstance(cell, bool):
        with suppress(OverflowError, ValueError):
            if math.isfinite(number := float(cell)):
                return number
    return str(cell)
