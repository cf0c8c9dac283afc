"""P-values as they are reported: bounded, rounded, starred, or as logarithms.

A number that is at least a valid p-value is a valid p-value, so each is read as its upper bound.
"""

import re
from collections.abc import Sequence
from typing import Any

from fdrstream.files.numbers import NumberReader, roughly, tidy
from fdrstream.files.plan import Remark, Remarks
from fdrstream.files.titles import Scale

_REPORTED = re.compile(r"(?:[pP]\s*)?(<=?|>=?|\u2264|\u2265|=)?\s*([^*]+?)\s*\**")
_ZERO = re.compile(r"0?(?:[.,](0+))?\s*(%?)")
_DECIMALS = re.compile(r"[01]?(?:[.,](\d+))?")


class PValueReader:
    def __init__(
        self, numbers: NumberReader, scale: Scale, sample: Sequence[Any], remarks: Remarks
    ) -> None:
        self._numbers, self._scale, self._remarks = numbers, scale, remarks
        self._places = _places_kept(sample)

    def column(self, cells: Sequence[Any], lines: Sequence[int]) -> Sequence[Any]:
        plain = self._numbers.plain(cells) if self._scale is Scale.PLAIN else None
        if plain is None:
            return list(map(self.cell, cells, lines))
        if 0.0 not in plain:
            return plain
        return [
            p or self.cell(cell, line) for p, cell, line in zip(plain, cells, lines, strict=True)
        ]

    def cell(self, cell: Any, line: int) -> float | str | None:
        logarithm = self._scale in (Scale.MINUS_LOG10, Scale.LOG10)
        field = self._scale.value if logarithm else "p_value"
        number, relation = self._numbers.cell(cell, field, line), "="
        if isinstance(number, str) and (reported := _REPORTED.fullmatch(tidy(number)[:100])):
            relation, cell, whole = reported[1] or "=", reported[2], number
            if not isinstance(number := self._numbers.cell(cell, field, line), float):
                return whole
        if not isinstance(number, float):
            return number
        if number == 0 and not logarithm and (half_unit := self._rounding(cell)):
            self._remarks[Remark.ROUNDED] += 1
            return self._unscaled(half_unit, cell)
        p = self._unscaled(number, cell)
        if relation == "=" or not 0 <= p <= 1:
            return p
        if (relation[0] in "<\u2264") == (self._scale is Scale.MINUS_LOG10):
            self._remarks[Remark.LOWER_BOUND] += 1
            return 1.0
        if number == 0 and not logarithm:
            return f"{relation}{cell}"  # nothing is under 0
        self._remarks[Remark.BOUND] += 1
        return p

    def _unscaled(self, number: float, cell: Any) -> float:
        if self._scale is Scale.PLAIN:
            return number
        if self._scale is Scale.PERCENT:
            return number if "%" in str(cell) else number / 100
        return float(10 ** min(number if self._scale is Scale.LOG10 else -number, 300))

    def _rounding(self, cell: Any) -> float | None:
        """The most that a zero can stand for. `0` and `0.0` are exact, unless the column is not."""
        if not isinstance(cell, str) or not (zero := _ZERO.fullmatch(tidy(cell))):
            return None
        places = len(zero[1] or "") + 2 * len(zero[2])
        kept = places if places >= 2 else self._places
        return float(f"5e-{kept + 1}") if kept else None


def _places_kept(sample: Sequence[Any]) -> int | None:
    """The decimal places, if many different cells all stop at two to four."""
    texts = {tidy(cell) for cell in sample if isinstance(cell, str) and roughly(cell)}
    forms = [_DECIMALS.fullmatch(text) for text in texts]
    if len(forms) < 10 or not all(forms):
        return None
    places = max(len(form[1] or "") for form in forms if form)
    return places if 2 <= places <= 4 else None
