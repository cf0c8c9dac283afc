"""Finding the header: the first line that names evidence and has such values under it."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from fdrstream.errors import excerpt
from fdrstream.files.columns import Columns
from fdrstream.files.input_file import UnreadableFile
from fdrstream.files.numbers import is_missing, roughly
from fdrstream.files.titles import Likeness, likeness, squeezed
from fdrstream.terminal import counted

SEARCH_LINES = 1000
ONE_COLUMN = "\x1f"  # a delimiter that never comes, so that decimal commas survive
_WITNESSES = 20
Row = Sequence[Any]
Split = Callable[[int], Row]  # the cells of the line at a position, read in one way


class Header(NamedTuple):
    row: int
    way: str  # the delimiter; none in a workbook
    titles: list[str]
    is_certain: bool

    def __str__(self) -> str:
        above = f" ({counted(self.row, 'line')} above it skipped)" if self.row else ""
        return f"header on line {self.row + 1}{above}"


def titles_of(row: Row) -> list[str]:
    return ["" if cell is None else str(cell).strip() for cell in row]


def is_comment(row: Row) -> bool:
    return bool(row) and isinstance(row[0], str) and row[0].lstrip().startswith(("#", "//"))


def find_header(count: int, ways: dict[str, Split], columns: Columns) -> Header | None:
    """Among `count` lines. Where no line's rows bear it out, the one with most known titles."""
    given = columns.file.header_line
    best, most = None, 0
    for row in range(given - 1, min(given, count)) if given else range(min(count, SEARCH_LINES)):
        readings = [(way, titles_of(split(row))) for way, split in ways.items()]
        scored = [(_score(titles, way, columns), way, titles) for way, titles in readings]
        for score, way, titles in sorted(scored, key=lambda reading: -reading[0]):
            if not score:
                break
            below = map(ways[way], range(row + 1, min(count, row + 10 * _WITNESSES)))
            fits = _witnesses(titles, way, below, columns)
            if 2 * sum(fits) > len(fits):
                return Header(row, way, titles, True)
            is_prose = way == " " or len(titles) == 1 or any(map(roughly, titles))
            if score > most and (given or not is_prose or any(fits) or row + 1 == count == 1):
                best, most = Header(row, way, titles, False), score
    return best


def no_header(start: str, columns: Columns) -> UnreadableFile:
    named = [title for title, field, _ in columns.named if field == "p_value"]
    return UnreadableFile(
        f"has no header with a column {named[0] if named else 'p_value'}, e_value or summary "
        f"fields; it starts {excerpt(start)}. Name the column with --map p_value=COLUMN"
    )


def _score(titles: list[str], way: str, columns: Columns) -> int:
    if len(titles) == 1 and way not in (ONE_COLUMN, ""):
        return 0
    if way in (ONE_COLUMN, " ") and any(re.search(r"[,;\t]|\w\|\w\w", t) for t in titles):
        return 0
    names = {*map(squeezed, titles)}
    opens_looks = columns.needs.looks and names >= {"id", "type"}
    if not opens_looks and not any(map(columns.is_evidence, titles)):
        return 0
    known = [title for title in {*titles} if columns.is_known(title)]
    vague = sum(likeness(title) is Likeness.VAGUE for title in known)
    return 4 * len(known) - 3 * vague + (len(titles) > 1 and way != " ")


def _witnesses(titles: list[str], way: str, below: Iterable[Row], columns: Columns) -> list[bool]:
    """For each of the next rows, up to another header: does it fit these titles?"""
    positions = [at for at, title in enumerate(titles) if columns.is_evidence(title)]
    fits: list[bool] = []
    for row in below:
        if not any(cells := titles_of(row)):
            continue
        shift = len(row) - len(titles)
        tried = [row[at + s] for at in positions for s in {0, shift == 1} if at + s < len(row)]
        fit = any(roughly(cell) is not None for cell in tried)
        if not fit and _score(cells, way, columns) and not any(map(roughly, cells)):
            # A line of one cell above a wider header is a title, whatever stands under it.
            return fits if sum(map(bool, titles)) > 1 or len(cells) == 1 else []
        fit = fit or (shift in (0, 1) and len(titles) > 1 and all(map(is_missing, tried)))
        if fit or not is_comment(row):
            fits.append(fit and (shift in (0, 1) or way != " "))
        if len(fits) == _WITNESSES:
            break
    return fits
