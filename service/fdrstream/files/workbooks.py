"""Excel workbooks, read row by row through openpyxl."""

import re
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import datetime, time
from itertools import chain, count, islice
from typing import IO, Any

from fdrstream.errors import Failure, excerpt, nearest
from fdrstream.files.columns import Columns
from fdrstream.files.header import Header, find_header, no_header, titles_of
from fdrstream.files.input_file import UnreadableFile
from fdrstream.files.plan import SAMPLE_ROWS
from fdrstream.files.source import SUPPORTED, from_extra
from fdrstream.files.tables import Grid, Table


def read_workbook(content: IO[bytes], columns: Columns, stack: ExitStack) -> Table:
    openpyxl = from_extra("openpyxl", "reading an Excel workbook")
    with _damage_named():
        book = openpyxl.load_workbook(content, read_only=True, data_only=True, keep_links=False)
    stack.callback(book.close)
    found: dict[str, Table] = {}
    start = ""
    for sheet in _sheets(book, columns.file.sheet):
        rows = _rows(sheet)
        head = list(islice(rows, SAMPLE_ROWS))
        width = max(map(len, head), default=0)
        head = [row + [None] * (width - len(row)) for row in head]
        start = start or next((" ".join(titles_of(row)).strip() for row in head if any(row)), "")
        if header := find_header(len(head), {"": head.__getitem__}, columns):
            layout = ["Excel workbook", f"sheet {excerpt(sheet.title)}", str(header)]
            sample = head[header.row + 1 :]
            grids = _grids(header, chain(sample, rows))
            found[sheet.title] = Table(layout, header.titles, sample, grids, header)
    certain = [name for name, table in found.items() if table.header and table.header.is_certain]
    if not (names := certain or list(found)):
        raise no_header(start, columns)
    if len(names) > 1:
        raise UnreadableFile(f"has tests on the sheets {excerpt(names)}. Choose with --sheet NAME")
    return found[names[0]]


def _sheets(book: Any, wanted: str | None) -> list[Any]:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if wanted is None:
        return [sheet for sheet in sheets.values() if sheet.sheet_state == "visible"]
    if wanted not in sheets:
        hint = excerpt(nearest(wanted, sheets or [""]))
        raise UnreadableFile(f"has no sheet {excerpt(wanted)}; the nearest is {hint}")
    return [sheets[wanted]]


def _rows(sheet: Any) -> Iterator[list[Any]]:
    sheet.reset_dimensions()  # some programs write wrong ones, and rows would be lost
    rows = sheet.iter_rows()
    while True:
        with _damage_named():
            some = [list(map(_value, row)) for row in islice(rows, SAMPLE_ROWS)]
        if not some:
            return
        yield from some


def _value(cell: Any) -> Any:
    """As it is shown, where that says more than the number: 007, or 0.000."""
    value = cell.value
    if type(value) is int or value == 0:
        shown = cell.number_format or ""
        if value == 0 and re.fullmatch(r"[#0]?\.00+", shown):
            return "0." + shown.partition(".")[2]
        if re.fullmatch("00+", shown):
            return f"{value:0{len(shown)}.0f}"
    return value.date() if isinstance(value, datetime) and value.time() == time() else value


def _grids(header: Header, rows: Iterator[list[Any]]) -> Iterator[Grid]:
    for first in count(header.row + 2, SAMPLE_ROWS):
        if not (some := list(islice(rows, SAMPLE_ROWS))):
            return
        yield Grid(list(range(first, first + len(some))), some)


@contextmanager
def _damage_named() -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions that it drops
            yield
    except Failure:
        raise
    except Exception as error:  # a damaged archive can fail in any of openpyxl's parsers
        raise UnreadableFile(
            f"is a ZIP archive, but no Excel workbook that can be read ({error}); {SUPPORTED}"
        ) from None
