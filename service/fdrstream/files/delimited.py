"""CSV and its kin: from lines of text to rows of cells."""

import csv
import math
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import chain
from typing import Any

from fdrstream.files.columns import Columns
from fdrstream.files.header import ONE_COLUMN, Header, find_header
from fdrstream.files.input_file import UnreadableFile
from fdrstream.files.numbers import roughly
from fdrstream.files.plan import SAMPLE_ROWS
from fdrstream.files.tables import Grid, Table
from fdrstream.files.text import Lines
from fdrstream.files.titles import Likeness, likeness

_FORMATS = {
    ONE_COLUMN: "one column",
    ",": "CSV",
    "\t": "TSV",
    ";": "CSV with semicolons",
    "|": "CSV with bars",
    " ": "columns apart by spaces",
}
_JSON_MEMBER = re.compile(r'\s*"[^"]*"\s*:')
_QUOTED = re.compile(r'"((?:[^"\\]|\\.)*)"', re.DOTALL)


def find_delimited_header(lines: list[str], columns: Columns) -> Header | None:
    delimiters = [columns.file.delimiter] if columns.file.delimiter else list(_FORMATS)
    return find_header(len(lines), {d: partial(_cells, lines, d) for d in delimiters}, columns)


def _record_at(lines: list[str], row: int) -> list[str]:
    """A line, with the next few if they close a quote that it opens."""
    for end in range(row + 1, row + 6):
        if "".join(lines[row:end]).count('"') % 2 == 0:
            return lines[row:end]
    return [lines[row]]


def _cells(lines: list[str], delimiter: str, row: int) -> list[str]:
    record = _record_at(lines, row)
    if _JSON_MEMBER.match(record[0]):
        return ["?"]
    if delimiter == " ":  # NumPy writes its header as a comment
        record = [record[0].removeprefix("# ").replace("\t", " ").strip()]
    try:
        return next(csv.reader(record, delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def read_delimited(
    header: Header, head: list[str], rest: Iterator[Lines], encoding: str, columns: Columns
) -> Table:
    start = header.row + (len(_record_at(head, header.row)) if _spans_lines(header) else 1)
    splitter = _Splitter(header.way, len(header.titles), columns.file.quotes)
    sample = splitter.sample(head[start : start + SAMPLE_ROWS])
    layout = [_FORMATS.get(header.way, f"CSV with {header.way!r}"), encoding, str(header)]
    if splitter.quotes != "double":
        layout.append("quotes as text" if splitter.quotes == "none" else 'quotes written as \\"')
    titles = header.titles
    if _has_row_names(header, sample, columns):
        titles = ["", *titles]
        layout.append("row names first")
    splitter.width = len(titles)
    grids = splitter.grids(chain([Lines(start + 1, head[start:])], rest))
    return Table(layout, titles, sample, grids, header)


def _spans_lines(header: Header) -> bool:
    return any("\n" in title for title in header.titles)


class _Splitter:
    def __init__(self, delimiter: str, width: int, quotes: str | None) -> None:
        self.delimiter, self.width = delimiter, width
        self.quotes, self._may_guess = quotes or "double", quotes is None

    def sample(self, lines: list[str]) -> list[list[str]]:
        """Also settles how quotes are written: in the way under which most rows are whole."""
        ways, text = [self.quotes], "".join(lines)
        if self.delimiter == " ":
            exact = [_at_each_space(line) for line in lines if line.strip()]
            are_longer = all(len(row) == self.width + 1 and row[0] for row in exact)
            if are_longer and any(row[-1] for row in exact):
                return exact
        if self._may_guess:
            ways += ["backslash"] * ('\\"' in text) + ["none"] * (self.delimiter == "\t")
        samples: dict[str, list[list[str]]] = {way: [] for way in ways}
        for way, rows in samples.items():
            self.quotes = way
            with suppress(csv.Error):
                for row in self._reader(self._prepared(lines)):
                    rows.append(row)

        def whole(way: str) -> int:
            rows = [row for row in samples[way] if len(row) - self.width in (0, 1)]
            return len(rows) if way == "none" else len(rows) + sum(map(self._true_breaks, rows))

        self.quotes = max(ways, key=whole)
        return samples[self.quotes]

    def _true_breaks(self, row: list[str]) -> int:
        return 0 if self._swallows_rows(row) else sum(cell.count("\n") for cell in row)

    def _swallows_rows(self, row: list[str]) -> bool:
        """Two stray quotes make one cell of all the rows between them."""
        lines = self.delimiter.join(row).split("\n")
        return (
            len(lines) > 1
            and self.width > 1
            and self.delimiter != " "
            and all(line.count(self.delimiter) + 1 == self.width for line in lines)
            and all(
                any(roughly(c) is not None for c in line.split(self.delimiter)) for line in lines
            )
        )

    def _prepared(self, lines: list[str]) -> list[str]:
        if self.quotes == "backslash":
            lines = [_QUOTED.sub(_doubled, line) if "\\" in line else line for line in lines]
        if self.delimiter == " ":
            lines = [line.replace("\t", " ").strip(" \n") + "\n" for line in lines]
        return lines

    def _reader(self, lines: Iterable[str]) -> Any:
        return csv.reader(
            lines,
            delimiter=self.delimiter,
            skipinitialspace=True,
            quoting=csv.QUOTE_NONE if self.quotes == "none" else csv.QUOTE_MINIMAL,
            strict=True,  # or an open quote would swallow the rows after it
        )

    def grids(self, groups: Iterator[Lines]) -> Iterator[Grid]:
        for first, lines in map(_check_length, groups):
            with suppress(csv.Error):
                rows = list(self._reader(self._prepared(lines)))
                if len(rows) == len(lines):
                    if self.delimiter == " ":
                        rows = list(map(self._with_gaps, rows, lines))
                    yield Grid(list(range(first, first + len(rows))), rows)
                    continue
            yield from self._row_by_row(first, lines, groups)

    def _row_by_row(self, first: int, lines: list[str], groups: Iterator[Lines]) -> Iterator[Grid]:
        """For cells with line breaks. Reads on until a row and a group end together."""
        arrived = 0

        def feed() -> Iterator[str]:
            nonlocal arrived
            for group in chain([Lines(first, lines)], map(_check_length, groups)):
                arrived += len(group.lines)
                yield from self._prepared(group.lines)

        reader, grid, done = self._reader(feed()), Grid([], []), 0
        try:
            for cells in reader:
                if reader.line_num > done + 1 and self._may_guess and self._swallows_rows(cells):
                    raise csv.Error("it would make one cell of several rows")
                grid.lines.append(first + done)
                grid.rows.append(cells)
                if (done := reader.line_num) == arrived or len(grid.rows) >= 10_000:
                    yield grid
                    if done == arrived:
                        return
                    grid = Grid([], [])
        except csv.Error as error:
            raise UnreadableFile(
                f"line {first + done}: a quote is misplaced or never closed, or a cell is over "
                f"limits.max_record_bytes ({error}). Say how quotes are meant with --quotes"
            ) from None

    def _with_gaps(self, row: list[str], line: str) -> list[str]:
        if 0 < len(row) < self.width:
            exact = _at_each_space(line)
            return exact if len(exact) == self.width else row
        return row


def _at_each_space(line: str) -> list[str]:
    """R writes an empty cell between two single spaces."""
    try:
        return next(csv.reader([line.rstrip("\n")], delimiter=" "))
    except csv.Error:
        return []


def _check_length(group: Lines) -> Lines:
    if group.lines and not group.lines[-1].endswith("\n"):
        raise UnreadableFile(f"line {group.first + len(group.lines) - 1} is too long for a row")
    return group


def _doubled(quoted: re.Match[str]) -> str:
    return '"' + re.sub(r'\\(["\\])', lambda m: '""' if m[1] == '"' else "\\", quoted[1]) + '"'


def _has_row_names(header: Header, sample: list[list[str]], columns: Columns) -> bool:
    """R's write.table gives row names no title, so that every row is one cell longer."""
    if columns.file.row_names is not None:
        return columns.file.row_names
    rows, width = [row for row in sample if any(row)], len(header.titles)
    longer = [row for row in rows if len(row) == width + 1]
    if header.way == ONE_COLUMN or 2 * len(longer) <= len(rows):
        return False
    as_is, shifted = (_sense(header.titles, longer, by, columns) for by in (0, 1))
    if header.way == "," and not any("." in cell for row in longer for cell in row):
        return False  # the extra cell may be the second half of a number with a decimal comma
    if as_is != shifted:
        return shifted > as_is
    if any(row[-1].strip() for row in longer):
        return True
    if columns.is_known(header.titles[0]) or not header.titles[0]:
        return False  # a closing delimiter
    raise UnreadableFile(
        "has one cell more in its rows than in its header, and the last is empty. Say whether "
        "the first holds row names with --row-names yes or --row-names no"
    )


def _sense(titles: list[str], rows: list[list[str]], shift: int, columns: Columns) -> int:
    """How many cells would be fractions under a p-value's title, or numbers under a summary's."""
    count = 0
    for at, title in enumerate(titles):
        if columns.is_evidence(title) and likeness(title) is not Likeness.OTHER:
            most = 1 if likeness(title) in (Likeness.NAME, Likeness.KNOWN) else math.inf
            numbers = (roughly(row[at + shift]) for row in rows)
            count += sum(n is not None and abs(n) <= most for n in numbers)
    return count
