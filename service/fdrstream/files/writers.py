"""A table as CSV, JSON Lines, an Excel workbook or Parquet. Text stays text in each."""

import csv
import math
import re
from collections.abc import Callable, Iterator
from datetime import date, datetime, time
from decimal import Decimal
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from fdrstream.errors import Failure, UsageError
from fdrstream.files.answers import titled
from fdrstream.files.cells import encode
from fdrstream.files.column_types import ColumnType, plain_text
from fdrstream.files.source import from_extra

_FORMULA = re.compile(r"\s*[=+@-].|[\t\r]", re.DOTALL)
_SIGNED_NUMBER = re.compile(r"\s*[+-]([\d.,]+([eE][+-]?\d+)?%?|[iI]nf)\s*")
_EXCEL_ROWS, _EXCEL_COLUMNS, _EXCEL_CHARACTERS = 1_048_576, 16_384, 32_767
Columns = list[list[Any]]


class Sheet(NamedTuple):
    titles: list[str]
    types: list[ColumnType]
    chunks: Callable[[], Iterator[Columns]]  # from the start, at each call

    def typed_chunks(self) -> Iterator[Columns]:
        """The types are settled once this returns."""
        for chunk in self.chunks():
            for kind, cells in zip(self.types, chunk, strict=True):
                kind.see(cells)
        return (list(map(ColumnType.values, self.types, chunk)) for chunk in self.chunks())

    def unique_titles(self) -> list[str]:
        titles: list[str] = []
        for title in self.titles:
            titles += titled([plain_text(title) or ""], titles)
        return titles


def writer_for(path: Path) -> Callable[[Path, Sheet], None]:
    """Raises now if a library is missing."""
    match path.suffix.lower():
        case ".csv" | ".tsv" as suffix:
            return partial(_write_delimited, "," if suffix == ".csv" else "\t")
        case ".jsonl" | ".ndjson":
            return _write_json_lines
        case ".xlsx":
            return partial(_write_workbook, from_extra("xlsxwriter", "writing an Excel workbook"))
        case ".parquet":
            from_extra("pyarrow.parquet", "writing Parquet")
            return _write_parquet
    raise UsageError("--output takes a name that ends in .csv, .tsv, .jsonl, .xlsx or .parquet")


def _write_delimited(delimiter: str, path: Path, sheet: Sheet) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter=delimiter)
        writer.writerow(map(_inert, sheet.titles))
        for chunk in sheet.chunks():
            writer.writerows(zip(*(map(_inert, cells) for cells in chunk), strict=True))


def _inert(cell: Any) -> Any:
    """A spreadsheet would run what starts like a formula, unless an apostrophe comes first."""
    if cell is None or type(cell) in (int, float):
        return cell
    text = plain_text(cell) or ""
    return f"'{text}" if _FORMULA.match(text) and not _SIGNED_NUMBER.fullmatch(text) else text


def _write_json_lines(path: Path, sheet: Sheet) -> None:
    titles = sheet.unique_titles()
    with path.open("wb") as file:
        for chunk in sheet.typed_chunks():
            for row in zip(*chunk, strict=True):
                cells = (plain_text(cell) or "" if type(cell) is str else cell for cell in row)
                file.write(encode(dict(zip(titles, cells, strict=True))) + b"\n")


def _write_workbook(xlsxwriter: Any, path: Path, sheet: Sheet) -> None:
    too_large = Failure(
        f"a sheet holds {_EXCEL_ROWS:,} rows of {_EXCEL_COLUMNS:,} cells of {_EXCEL_CHARACTERS:,} "
        "characters, and the table does not fit; write .csv or .parquet"
    )
    try:
        with xlsxwriter.Workbook(str(path), {"constant_memory": True, "use_zip64": True}) as book:
            page = book.add_worksheet("decisions")
            page.freeze_panes(1, 0)
            shown = {
                date: "yyyy-mm-dd",
                datetime: "yyyy-mm-dd hh:mm:ss",
                time: "hh:mm:ss",
                str: "@",
            }
            styles = {kind: book.add_format({"num_format": form}) for kind, form in shown.items()}
            rows = (row for chunk in sheet.typed_chunks() for row in zip(*chunk, strict=True))
            for number, row in enumerate(chain([sheet.titles], rows)):
                for position, cell in enumerate(row):
                    if cell is not None and _write_cell(page, styles, number, position, cell):
                        raise too_large
    except xlsxwriter.exceptions.XlsxFileError as error:
        raise Failure(f"cannot write the workbook: {error}") from None


def _write_cell(page: Any, styles: dict[type, Any], row: int, column: int, cell: Any) -> Any:
    """Returns XlsxWriter's status, which is 0 if the cell fits."""
    if type(cell) is bool:
        return page.write_boolean(row, column, cell)
    if isinstance(cell, float | Decimal) and math.isnan(cell):
        return 0
    most = 1e15 if type(cell) is int else math.inf  # a longer whole number would lose digits
    if isinstance(cell, int | float | Decimal) and -most < cell < most:
        return page.write_number(row, column, cell)
    kind = next((kind for kind in (datetime, date, time) if isinstance(cell, kind)), None)
    if kind and not getattr(cell, "tzinfo", None) and getattr(cell, "year", 1900) >= 1900:
        return page.write_datetime(row, column, cell, styles[kind])
    if not (text := plain_text(cell)):
        return 0
    if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter would take it for its markup
        return page.write_rich_string(row, column, text[:1], text[1:2], text[2:])
    return page.write_string(row, column, text, styles[str])


def _write_parquet(path: Path, sheet: Sheet) -> None:
    import pyarrow as arrow
    import pyarrow.parquet

    own = {
        bool: arrow.bool_(),
        int: arrow.int64(),
        float: arrow.float64(),
        date: arrow.date32(),
        datetime: arrow.timestamp("us"),
    }

    def array(kind: ColumnType, cells: list[Any]) -> Any:
        if kind.arrow is not None:
            try:
                return arrow.array(cells, kind.arrow)
            except arrow.ArrowException:  # times in nanoseconds were read as text
                return arrow.array(cells).cast(kind.arrow)
        if kind.kind is datetime:
            cells = [datetime.combine(c, time()) if type(c) is date else c for c in cells]
        elif kind.kind is float:
            cells = [cell if cell is None else float(cell) for cell in cells]
        elif kind.kind not in own:
            cells = list(map(plain_text, cells))
        return arrow.array(cells, own.get(kind.kind, arrow.string()))

    chunks = sheet.typed_chunks()
    types = [array(kind, []).type for kind in sheet.types]
    schema = arrow.schema(zip(sheet.unique_titles(), types, strict=True))
    with pyarrow.parquet.ParquetWriter(path, schema) as writer:
        for chunk in chunks:
            writer.write_batch(arrow.record_batch(list(map(array, sheet.types, chunk)), schema))
