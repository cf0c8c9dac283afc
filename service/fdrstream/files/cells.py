"""From a table's cells to records, by the plan."""

import re
from collections.abc import Sequence
from datetime import date, time
from operator import itemgetter
from typing import Any

import msgspec

from fdrstream.events.models import LOOK_FIELDS, NUMERIC_FIELDS
from fdrstream.events.records import Reason, Refusal
from fdrstream.events.summaries import SUMMARY_FIELDS
from fdrstream.files.columns import Columns
from fdrstream.files.header import Row, titles_of
from fdrstream.files.input_file import UnreadableFile
from fdrstream.files.numbers import NumberReader, is_missing, roughly
from fdrstream.files.own_p_values import Sample
from fdrstream.files.p_values import PValueReader
from fdrstream.files.plan import Column, Plan, Remark, Remarks
from fdrstream.files.rows import Aside, Rows
from fdrstream.files.shortcut import plain_events
from fdrstream.files.text import has_undecoded_bytes, mixed_encodings, original_bytes

# Case matters: Na is sodium.
NO_ID = frozenset(
    [".", "-", "---", "?", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "\\N"]
)
_FORCED_TEXT = re.compile(r'="(.*)"')  # how spreadsheets are kept from turning 007 into 7


def as_text(cell: Any) -> str | None:
    """A cell of any type, as a name."""
    if isinstance(cell, str):
        text = cell.strip()
        return (forced[1] if (forced := _FORCED_TEXT.fullmatch(text)) else text) or None
    if is_missing(cell):
        return None
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e16:
        return str(int(cell))  # a column of whole numbers turns into floats by one gap
    if isinstance(cell, bytes):
        return cell.decode(errors="backslashreplace")
    if isinstance(cell, bool):
        return str(cell).lower()
    return cell.isoformat() if isinstance(cell, date | time) else str(cell)


encode = msgspec.json.Encoder(enc_hook=as_text, decimal_format="number").encode


class Converter:
    def __init__(
        self, plan: Plan, columns: Columns, delimiter: str, sample: Sample, remarks: Remarks
    ) -> None:
        self._plan, self._columns, self._remarks = plan, columns, remarks
        self._numbers = NumberReader(columns.file.decimal, delimiter)
        if own := plan.column("p_value"):
            self._p_values = PValueReader(self._numbers, own.scale, sample(own.position), remarks)
        is_rearranged = Aside.BATCH in plan.asides or Aside.SORT_KEY in plan.asides
        self._may_cut_short = not (columns.needs.records or is_rearranged)
        names = {f"f{number}": column.key for number, column in enumerate(plan.columns)}
        self._record: Any = msgspec.defstruct(
            "Row", [(name, Any, None) for name in names], rename=names, omit_defaults=True, gc=False
        )

    def convert(self, lines: list[int], rows: list[Row], faults: dict[int, str]) -> Rows:
        """Takes these lines' faults out of `faults`."""
        plan, converted = self._plan, Rows(lines, [])
        for aside, position in plan.asides.items():
            converted.aside[aside] = list(map(itemgetter(position), rows))
        if self._columns.needs.cells:
            converted.aside[Aside.CELLS] = rows
        broken = {n: rows[n] for n, line in enumerate(lines) if line in faults} if faults else {}
        if broken:
            rows = [[""] * len(row) if n in broken else row for n, row in enumerate(rows)]
        cells = [(c, list(map(itemgetter(c.position), rows))) for c in plan.columns]
        for column, its in cells:
            if column.field in NUMERIC_FIELDS:
                self._numbers.learn(its)
        plan.decimal = self._numbers.mark
        values = [self._values(column, its, converted) for column, its in cells]
        if self._may_cut_short and not broken:
            by_field = {c.key: its for c, its in zip(plan.columns, values, strict=True)}
            converted.events = plain_events(by_field, self._columns.file.stream)
        if converted.events is None:
            converted.values = list(map(encode, map(self._record, *values)))
        for n, row in broken.items():
            converted.note(Aside.FAULT, n, Refusal(Reason.INVALID_ROW, faults.pop(lines[n])))
            converted.values[n] = original_bytes(",".join(titles_of(row)))
        for column, names in zip(plan.columns, values, strict=True):
            if column.key == "stream" and not all(names):
                self._remarks[Remark.NO_STREAM] += names.count(None) - len(broken)
        return converted

    def _values(self, column: Column, cells: list[Any], rows: Rows) -> Sequence[Any]:
        field, lines = column.field, rows.lines
        if field in LOOK_FIELDS or (field in SUMMARY_FIELDS and self._plan.column("p_value")):
            return self._perhaps_unused(field, cells)
        if field == "p_value":
            cells = self._columns.mapping.selection.without_missing(field, cells)
            rounded = self._remarks[Remark.ROUNDED]
            numbers = self._p_values.column(cells, lines)
            if self._remarks[Remark.ROUNDED] > rounded:
                rows.aside[Aside.ROUNDED] = [roughly(cell) == 0 for cell in cells]
            return numbers
        if field in NUMERIC_FIELDS:
            return self._numbers.column(cells, field, lines)
        texts = _texts(cells, lines, keep_types=field in ("timestamp", "metadata"))
        if field == "id" and not NO_ID.isdisjoint(texts):
            return self._without_marks(column, texts, rows)
        if field == "alternative":
            return [None if text == "NA" else text for text in texts]
        return list(map(_json_or_same, texts)) if field == "metadata" else texts

    def _without_marks(self, column: Column, ids: list[Any], rows: Rows) -> list[Any]:
        template = self._columns.mapping.sources.get("id")
        if template and template.strip("{}") != column.key:
            return ids  # only a part of the id
        marks = rows.aside[Aside.NO_ID] = [name if name in NO_ID else None for name in ids]
        self._remarks[Remark.NO_ID] += len(marks) - marks.count(None)
        for n in (n for n, mark in enumerate(marks) if mark):
            # A mapping refuses a record whose id is absent.
            ids[n] = f"{self._columns.file.name}:{rows.lines[n]}" if template else None
        return ids

    def _perhaps_unused(self, field: str, cells: list[Any]) -> Sequence[Any]:
        """Never stops the file: only a row that needs such a cell may mind what it holds."""
        if field not in ("type", "final") and (numbers := self._numbers.plain(cells)):
            return numbers
        return [_leniently(field, cell, self._numbers) for cell in cells]


def _leniently(field: str, cell: Any, numbers: NumberReader) -> Any:
    if is_missing(cell) or not (text := as_text(cell)):
        return None
    text = text[:100].encode(errors="replace").decode()
    if field in ("type", "final"):
        return text
    try:
        return numbers.cell(text if isinstance(cell, str) else cell, field, 0)
    except UnreadableFile:
        return f"{text} (name the decimal mark with --decimal)"


def _texts(cells: list[Any], lines: list[int], keep_types: bool) -> list[Any]:
    try:
        joined = "".join(cells)
    except TypeError:
        return [
            cell if keep_types and not isinstance(cell, str) else as_text(cell) for cell in cells
        ]
    if has_undecoded_bytes(joined):
        n = next(n for n, cell in enumerate(cells) if has_undecoded_bytes(cell))
        raise mixed_encodings(lines[n], cells[n])
    is_bare = " " not in joined and joined.isprintable()
    texts = cells if is_bare else list(map(str.strip, cells))
    return texts if all(texts) and '="' not in joined else list(map(as_text, cells))


def _json_or_same(cell: Any) -> Any:
    try:
        return msgspec.json.decode(cell) if isinstance(cell, str) and cell[0] in "{[" else cell
    except (ValueError, RecursionError):
        return cell
