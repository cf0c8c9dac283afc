"""Any table, whatever its format: which of its rows are tests."""

import re
from collections.abc import Iterator
from operator import itemgetter
from typing import Any, NamedTuple

from fdrstream.errors import excerpt
from fdrstream.events.models import NUMERIC_FIELDS
from fdrstream.files.cells import Converter
from fdrstream.files.columns import Columns
from fdrstream.files.header import Header, Row, is_comment, titles_of
from fdrstream.files.input_file import UnreadableFile
from fdrstream.files.numbers import is_missing, roughly
from fdrstream.files.plan import Plan, Remark, Remarks
from fdrstream.files.rows import Rows
from fdrstream.files.titles import Likeness, likeness, squeezed

_TOTAL = re.compile(r"((grand |sub-? ?)?totals?|totale|totaal|sum|summe|gesamt)( ?\(.*\))?:?", re.I)
_NUMERALS = re.compile(r"[-+0-9.,eE]*")
_FOOTER_ROWS = 20


class Grid(NamedTuple):
    lines: list[int]
    rows: list[Any]  # each a sequence of cells


class Table(NamedTuple):
    layout: list[str]
    titles: list[str]
    sample: list[Any]  # its first rows, which `grids` gives again
    grids: Iterator[Grid]
    header: Header | None = None  # only where the titles are a row among the others


class TableReader:
    def __init__(self, table: Table, columns: Columns, remarks: Remarks) -> None:
        self._table, self._columns, self._remarks = table, columns, remarks
        self._width = len(table.titles)
        self.plan: Plan = columns.plan(table.layout, table.titles, self._sample)
        self._delimiter = table.header.way if table.header else ""  # only text has one
        self._converter = Converter(self.plan, columns, self._delimiter, self._sample, remarks)
        numeric = [column for column in self.plan.columns if column.field in NUMERIC_FIELDS]
        self._evidence = (self.plan.column("p_value") or (numeric or self.plan.columns)[0]).position

    def _sample(self, position: int) -> list[Any]:
        rows = (row for row in self._table.sample if position < len(row) <= self._width + 1)
        return [row[position] for row in rows if row[position] != self._table.titles[position]]

    def __iter__(self) -> Iterator[Rows]:
        held = Grid([], [])  # what would be a closing total, if the table ended here
        faults: dict[int, str] = {}  # by line
        for grid in self._table.grids:
            lines, rows = self._tidied(grid, faults) if self._table.header else grid
            lines, rows = held.lines + lines, held.rows + rows
            end = min(self._closing_totals(rows), default=len(rows))
            held = Grid(lines[end:], rows[end:])
            if end:
                yield self._convert(lines[:end], rows[:end], faults)
        for n in self._closing_totals(held.rows):
            faults[held.lines[n]] = "the row is a total, not a test; if it is one, rename it"
        if held.rows:
            yield self._convert(*held, faults)

    def _convert(self, lines: list[int], rows: list[Row], faults: dict[int, str]) -> Rows:
        ids = self.plan.column("id")
        if ids and ids.position and not all(map(itemgetter(ids.position), rows)):
            for line, row in zip(lines, rows, strict=True):
                if row[ids.position] in ("", None) and _is_total(row[0]):
                    faults[line] = "the row is a total, not a test"
        return self._converter.convert(lines, rows, faults)

    def _tidied(self, grid: Grid, faults: dict[int, str]) -> Grid:
        """Without the rows that hold no data, and with all others at the header's width."""
        lines, rows = grid
        width, at = self._width, self._evidence
        # A row of full width whose evidence starts like a number needs no second look.
        if rows and set(map(len, rows)) == {width} and self._delimiter:
            evidence = list(map(itemgetter(at), rows))
            if all(evidence) and _NUMERALS.fullmatch("".join(evidence)):
                return grid
        odd = [
            n
            for n, row in enumerate(rows)
            if len(row) != width or type(cell := row[at]) is not str or not "+" < cell < ":"
        ]
        dropped = set()
        for n in odd:
            if remark := self._no_data(rows[n], lines[n]):
                self._remarks[remark] += 1
                dropped.add(n)
            elif len(row := rows[n]) != width:
                # Between spaces, there is no telling which cell is the absent one.
                unaligned = len(row) < width and self._delimiter == " "
                if unaligned or any(titles_of(row[width:])):
                    faults[lines[n]] = f"the row has {len(row)} cells, and the header {width}"
                else:
                    row = row[:width]
                rows[n] = [*row, *[""] * (width - len(row))]
        kept = [n for n in range(len(rows)) if n not in dropped] if dropped else None
        return grid if kept is None else Grid([lines[n] for n in kept], [rows[n] for n in kept])

    def _no_data(self, row: Row, line: int) -> Remark | None:
        evidence = row[self._evidence] if self._evidence < len(row) else ""
        if len(row) == self._width and (isinstance(evidence, float) or evidence == "NA"):
            return None
        if not any(cells := titles_of(row)):
            return Remark.EMPTY
        if any(cell[:1].isdigit() and roughly(cell) is not None for cell in cells):
            is_data = len(row) == self._width and (is_missing(evidence) or roughly(evidence))
            return Remark.COMMENT if is_comment(row) and not is_data else None
        if self._table.header and _spelling(cells) == _spelling(self._table.header.titles):
            return Remark.HEADER
        if is_comment(row) and (len(row) != self._width or cells[0][1:2] in ("", " ", "#")):
            return Remark.COMMENT
        if self._is_header(cells, evidence):
            raise UnreadableFile(
                f"line {line}: a second header, {excerpt(cells)}, differs from the first. "
                "Split the file there, or start from it with --header-line"
            )
        return None

    def _is_header(self, cells: list[str], evidence: Any) -> bool:
        """Of a row without numbers. A test may be called `z`, and have no result."""
        if roughly(evidence) is not None or (evidence and is_missing(evidence)):
            return False
        naming = [cell for cell in cells if self._columns.is_evidence(cell)]
        known = sum(
            cell in self.plan.titles or self._columns.is_known(cell) for cell in cells if cell
        )
        own = self.plan.titles[self._evidence]
        names_p = any(c == own or likeness(c) in (Likeness.NAME, Likeness.KNOWN) for c in naming)
        is_plain = names_p and evidence and not str(evidence).startswith("#")  # as in #DIV/0!
        return bool(naming and len(cells) > 1 and (known > 1 or is_plain))

    def _closing_totals(self, rows: list[Row]) -> list[int]:
        """Those that are followed by nothing but other totals and notes."""
        ids, streams = self.plan.column("id"), self.plan.column("stream")
        totals = []
        for n in range(len(rows) - 1, max(-1, len(rows) - 1 - _FOOTER_ROWS), -1):
            row = rows[n]
            if ids and not is_missing(row[ids.position]):
                label = row[ids.position]
            else:
                label = None if streams and not streams.position and not ids else row[0]
            if _is_total(label):
                totals.append(n)
            elif roughly(row[self._evidence]) is not None:
                break
        return totals


def _is_total(cell: Any) -> bool:
    return isinstance(cell, str) and _TOTAL.fullmatch(cell.strip()) is not None


def _spelling(titles: list[str]) -> str:
    return ",".join(map(squeezed, titles)).rstrip(",")
