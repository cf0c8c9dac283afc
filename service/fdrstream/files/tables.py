"""CSV and its kin. The header and the delimiter are those under which most titles are known."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import msgspec

from fdrstream.events.records import Reason, Refusal
from fdrstream.files.columns import Columns
from fdrstream.files.numbers import NumberReader
from fdrstream.files.rows import Rows
from fdrstream.files.text import Lines, UnreadableFile, has_undecoded_bytes, wrong_encoding

HEADER_SEARCH_LINES = 100
# The first stands for none, so that the decimal commas of a single column survive.
_DELIMITERS = ("\x1f", ",", "\t", ";", "|", " ")
_FORCED_TEXT = re.compile(r'="(.*)"')  # how spreadsheets are kept from turning 007 into 7
_TOTAL = re.compile(r"(grand )?totals?:?|sum", re.IGNORECASE)
_encode = msgspec.json.Encoder().encode


@dataclass
class Header:
    row: int
    delimiter: str
    titles: list[str]


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(
            csv.reader([line.rstrip("\n")], delimiter=delimiter, skipinitialspace=True), []
        )
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def find_header(lines: list[str], columns: Columns) -> Header | None:
    best, most = None, 0
    for row, line in enumerate(lines[:HEADER_SEARCH_LINES]):
        for delimiter in _DELIMITERS:
            titles = _cells(line, delimiter)
            if delimiter == _DELIMITERS[0] and re.search("[,;|\t]", line):
                continue
            if delimiter == " " and not _aligned(titles, lines[row + 1 : row + 2]):
                continue
            known = {name for title in titles if (name := columns.meaning(title))}
            # A title such as "P-values" above the real header is a one-column header too.
            score = 2 * len(known) + (len(titles) > 1 and delimiter != " ")
            if score > most and any(map(columns.is_numeric, known)):
                best, most = Header(row, delimiter, titles), score
    return best


def _aligned(titles: list[str], below: list[str]) -> bool:
    """Spaces separate columns, rather than the words of a sentence, if the next line agrees."""
    return any(len(_cells(line.strip(), " ")) - len(titles) in (0, 1) for line in below)


class TableReader:
    def __init__(self, header: Header, columns: Columns, decimal: str | None) -> None:
        self._header, self._columns = header, columns
        self._positions = columns.choose(header.titles)
        self._numbers = NumberReader(decimal, header.delimiter)
        self._width = len(header.titles)
        self._has_row_names: bool | None = None
        self._record: Any = msgspec.defstruct(
            "Row",
            [(f"f{number}", Any, None) for number in range(len(self._positions))],
            rename={f"f{number}": name for number, name in enumerate(self._positions)},
            omit_defaults=True,
            gc=False,
        )

    def read(self, head: Lines, rest: Iterator[Lines]) -> Iterator[Rows]:
        skipped = self._header.row + 1
        arrived = 0

        def feed() -> Iterator[list[str]]:
            nonlocal arrived
            for first, lines in chain([Lines(skipped + 1, head.lines[skipped:])], rest):
                if lines and not lines[-1].endswith("\n"):
                    raise UnreadableFile(f"line {first + len(lines) - 1} is too long for a row")
                arrived += len(lines)
                yield lines

        reader = csv.reader(
            chain.from_iterable(feed()),
            delimiter=self._header.delimiter,
            skipinitialspace=True,
            strict=True,  # or an open quote would swallow the rows after it
        )
        rows, starts, done = [], [], 0
        try:
            for cells in reader:
                rows.append(cells)
                starts.append(skipped + done + 1)
                if (done := reader.line_num) == arrived or len(rows) >= 50_000:
                    yield self._convert(rows, starts)
                    rows, starts = [], []
        except csv.Error as error:
            raise UnreadableFile(
                f"line {skipped + done + 1}: a quote is misplaced or never closed, or a cell is "
                f"over limits.max_record_bytes ({error})"
            ) from None

    def _convert(self, rows: list[list[str]], lines: list[int]) -> Rows:
        if self._has_row_names is None and any(rows):
            self._has_row_names = self._lacks_first_title([row for row in rows if row])
        if self._has_row_names:
            rows = [row[1:] for row in rows]
        titles = self._header.titles
        kept = [n for n, row in enumerate(rows) if "".join(row).strip() and row != titles]
        if len(kept) < len(rows):
            rows, lines = [rows[n] for n in kept], [lines[n] for n in kept]
        originals = {n: row for n, row in enumerate(rows) if len(row) != self._width}
        for n, row in originals.items():
            rows[n] = (row + [""] * self._width)[: self._width]
        cells = {name: [row[at] for row in rows] for name, at in self._positions.items()}
        for column in cells.values():
            if has_undecoded_bytes(sample := "\n".join(column)):
                n = next(n for n, cell in enumerate(column) if has_undecoded_bytes(cell))
                raise wrong_encoding(lines[n], column[n], sample)
        numeric = filter(self._columns.is_numeric, cells)
        self._numbers.learn(chain.from_iterable(cells[name] for name in numeric))
        values = [self._values(name, column, lines) for name, column in cells.items()]
        converted = Rows(lines, list(map(_encode, map(self._record, *values))))
        faults = {
            n: f"the row has {len(row)} cells, and the header {self._width}"
            for n, row in originals.items()
            if "".join(row[self._width :]).strip()
        }
        if rows and _TOTAL.fullmatch(rows[-1][0]) and cells.get("id", ["?"])[-1] == "":
            faults[len(rows) - 1] = "the row is a total, not a test"
        for n, detail in faults.items():
            converted.broken[n] = Refusal(Reason.INVALID_ROW, detail)
            row = originals.get(n, rows[n])
            converted.values[n] = self._header.delimiter.join(row).encode(errors="replace")
        return converted

    def _lacks_first_title(self, rows: list[list[str]]) -> bool:
        """R's write.table gives row names no title. With commas, it could be decimal commas."""
        return self._header.delimiter not in (",", _DELIMITERS[0]) and all(
            len(row) == self._width + 1 and row[-1] for row in rows
        )

    def _values(self, name: str, cells: list[str], lines: list[int]) -> Sequence[Any]:
        field = self._columns.field_of[name]
        if self._columns.is_numeric(name):
            return self._numbers.column(cells, field, lines)
        texts = [cell.strip() or None for cell in cells]
        if '="' in "".join(cells):
            texts = [found[1] if t and (found := _FORCED_TEXT.fullmatch(t)) else t for t in texts]
        if field == "alternative":
            return [None if text == "NA" else text for text in texts]
        return list(map(_json_or_text, texts)) if field == "metadata" else texts


def _json_or_text(cell: str | None) -> Any:
    try:
        return msgspec.json.decode(cell) if cell and cell[0] in "{[" else cell
    except (ValueError, RecursionError):
        return cell
