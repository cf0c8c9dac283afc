"""Which records and items are tests at all, and which values stand for none."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from operator import not_
from typing import Any, NamedTuple

from fdrstream.errors import nearest
from fdrstream.events.models import NUMERIC_FIELDS
from fdrstream.events.paths import Path

Scalar = bool | int | float | str

SAMPLE_SIZES = ("control_n", "treatment_n")
# What platforms call a result. No list can be whole: this one catches the usual slips.
_SOUNDS_LIKE_A_RESULT = re.compile(
    r"p|(adjusted)?pval(ue)?(adjusted)?|.*significan(t|ce)|(is)?statsig|(is)?winner|"
    r"chanceto(beatcontrol|win)|[zt](score|stat|statistic)"
)
_BY_EVIDENCE = (
    "A procedure must see every test, whatever it shows: choosing by the result voids the guarantee"
)
_FAR_OUT = 99


class Rule(NamedTuple):
    path: Path
    values: frozenset[Any]
    wanted: bool  # what a match means

    def passes(self, column: list[Any]) -> list[bool]:
        values, wanted = self.values, self.wanted
        with suppress(TypeError):  # a list or an object, which matches nothing
            matches = map(values.__contains__, column)
            return list(matches if wanted else map(not_, matches))
        return [(type(v) not in (list, dict) and v in values) is wanted for v in column]


class Selection:
    def __init__(
        self,
        only: Mapping[str, Sequence[Scalar]] | None = None,
        skip: Mapping[str, Sequence[Scalar]] | None = None,
        missing: Mapping[str, Sequence[Scalar]] | None = None,
    ) -> None:
        self.rules = [
            Rule(Path.parse(path), _every_spelling(values), wanted)
            for rules, wanted in ((only, True), (skip, False))
            for path, values in (rules or {}).items()
        ]
        self._missing = {
            field: frozenset(map(_number_or_text, values))
            for field, values in (missing or {}).items()
        }
        for field, values in self._missing.items():
            _check_missing(field, values)

    def __bool__(self) -> bool:
        return bool(self.rules or self._missing)

    def refuse_rules_on(self, evidence: Iterable[tuple[str, Path]]) -> None:
        for field, source in evidence:
            for path, _, _ in self.rules:
                if path.may_meet(source):
                    raise ValueError(f"a rule reads {path.text}, which is {field}. {_BY_EVIDENCE}")
        for path, _, _ in self.rules:
            if _SOUNDS_LIKE_A_RESULT.fullmatch(re.sub(r"[\W_]", "", path.steps[-1].lower())):
                raise ValueError(f"a rule reads {path.text}, which names a result. {_BY_EVIDENCE}")

    def without_missing(self, field: str, column: list[Any]) -> list[Any]:
        if not (missing := self._missing.get(field)):
            return column
        return [
            None if (v if type(v) is float and v == v else _number_or_text(v)) in missing else v
            for v in column
        ]


def _every_spelling(values: Iterable[Scalar]) -> frozenset[Any]:
    """Headers and the cells of a table are text. The empty text stands for absent or null too."""
    spellings: set[Any] = set(values)
    for value in values:
        if isinstance(value, bool):
            spellings |= {str(value), str(value).lower(), str(value).upper()}
        elif not isinstance(value, str):
            spellings.add(str(value))
        elif re.fullmatch(r"0|-?[1-9][0-9]{0,30}", value):
            spellings.add(int(value))
        elif value in ("true", "false", ""):
            spellings.add(value == "true" if value else None)
    return frozenset(spellings)


def _number_or_text(value: Any) -> Any:
    if isinstance(value, str | float):
        try:
            return "nan" if math.isnan(number := float(value)) else number
        except ValueError:
            return str(value).strip()
    return value if type(value) is int else None


def _check_missing(field: str, values: Iterable[Any]) -> None:
    if field not in NUMERIC_FIELDS:
        hint = nearest(field.lower(), NUMERIC_FIELDS)
        raise ValueError(f"missing: unknown key {field!r}; the nearest is {hint!r}")
    for value in values:
        if value is None:
            raise ValueError(f"missing.{field} takes numbers and text")
        if not isinstance(value, str) and not _is_no_result(field, value):
            raise ValueError(f"missing.{field}: {value:g} can be a real result. {_BY_EVIDENCE}")


def _is_no_result(field: str, value: float) -> bool:
    """Whether it is impossible, or so extreme that no true null gives it."""
    if field == "p_value":
        return not 0 < value <= 1
    if field == "e_value" or field.endswith("_successes"):
        return value < 0
    if field.endswith(("_statistic", "_mean")):
        return abs(value) >= _FAR_OUT
    return value <= 0
