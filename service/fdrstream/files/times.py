"""Dates and times as numbers that can be compared."""

import math
import re
import warnings
from collections.abc import Sequence
from datetime import UTC, date, datetime
from functools import lru_cache
from typing import Any

import numpy as np

from fdrstream.arrays import Floats
from fdrstream.files.numbers import is_missing

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_PART = r"(\d{1,4}(?!\d)|[a-z]{3,9}(?![a-z]))"
_SPELT = re.compile(
    rf"{_PART}[-/., ]{{0,2}}{_PART}[-/., ]{{0,2}}{_PART}"
    r"(?:[ t:,]+(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?(?:z|utc|gmt)?)?"
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d")
_EPOCH = datetime(1970, 1, 1)


def is_iso(cell: Any) -> bool:
    return isinstance(cell, str) and _ISO.match(cell) is not None


def are_dates(cells: Sequence[Any]) -> bool:
    present = [cell for cell in cells[:50] if not is_missing(cell)]
    return 2 * sum(not all(map(math.isnan, _date(cell))) for cell in present) > len(present)


def moments(cells: Sequence[Any]) -> tuple[Floats, Floats]:
    """With the day first, and with the month first, where a date could be read either way.

    NaN is what cannot be read so. Numbers stand for themselves, and no time zone is UTC.
    """
    try:
        numbers = _iso_seconds(cells) if is_iso(cells[0]) else np.array(cells, dtype=float)
    except (ValueError, TypeError, OverflowError, Warning):
        pass
    else:
        if numbers.shape == (len(cells),):
            return numbers, numbers
    pairs = np.array(list(map(_moment, cells)), dtype=float)
    return pairs[:, 0], pairs[:, 1]


def _iso_seconds(cells: Sequence[str]) -> Floats:
    """The quick way, for times in UTC or in no zone."""
    texts = "\n".join(cells).replace("Z", "").replace("+00:00", "").split("\n")
    with warnings.catch_warnings(action="error"):  # NumPy warns of any other zone
        since = np.array(texts, "datetime64[us]") - np.datetime64(0, "us")
    return np.asarray(since / np.timedelta64(1, "s"))


def _moment(cell: Any) -> tuple[float, float]:
    try:
        return (float(cell),) * 2
    except (ValueError, TypeError, OverflowError):
        return _date(cell)


def _date(cell: Any) -> tuple[float, float]:
    if isinstance(cell, date):
        cell = cell.isoformat()
    return _read(cell.strip()) if isinstance(cell, str) and len(cell) < 50 else (math.nan,) * 2


@lru_cache(4096)
def _read(text: str) -> tuple[float, float]:
    if is_iso(text):
        try:
            moment = datetime.fromisoformat(text)
            return (moment.replace(tzinfo=moment.tzinfo or UTC).timestamp(),) * 2
        except ValueError:
            pass
    if not (spelt := _SPELT.fullmatch(text.lower())):
        return math.nan, math.nan
    first, second, third, hour, minute, seconds, half = spelt.groups("")
    hours = int(hour or 0) % 12 + 12 * (half == "pm") if half else int(hour or 0)
    clock = 3600 * hours + 60 * int(minute or 0) + float(seconds or 0)
    if len(first) == 4 and first.isdigit():
        return (_day(first, second, third) + clock,) * 2
    day_first, month_first = _day(third, second, first) + clock, _day(third, first, second) + clock
    if second.isalpha() or f"{first}.{second}." in text:  # no one writes month.day.year
        return day_first, day_first
    return (month_first, month_first) if first.isalpha() else (day_first, month_first)


def _day(year: str, month: str, day: str) -> float:
    try:
        number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
        century = 0 if len(year) > 2 else 1900 if int(year) >= 69 else 2000
        return (datetime(century + int(year), number, int(day)) - _EPOCH).total_seconds()
    except ValueError:
        return math.nan
