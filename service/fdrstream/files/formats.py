"""From a file to its plan and its rows. The content tells the format, not the name."""

import csv
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from itertools import chain

from fdrstream.files import json_files
from fdrstream.files.columns import Columns
from fdrstream.files.delimited import find_delimited_header, read_delimited
from fdrstream.files.header import SEARCH_LINES, Header, is_comment, no_header
from fdrstream.files.json_records import JsonReader
from fdrstream.files.parquet import read_parquet
from fdrstream.files.plan import SAMPLE_ROWS, Plan, Remarks
from fdrstream.files.rows import Rows
from fdrstream.files.source import Source
from fdrstream.files.tables import Table, TableReader
from fdrstream.files.text import Lines, Text
from fdrstream.files.workbooks import read_workbook

Opened = tuple[Plan, Iterable[Rows]]
Say = Callable[[str], None]
_MOST_HEAD_CHARACTERS = 8 << 20


def open_file(columns: Columns, limit: int, remarks: Remarks, say: Say, stack: ExitStack) -> Opened:
    """`limit` is the most bytes that a record may have."""
    source = Source(columns.file.path, stack)
    if (kind := source.kind()) == "workbook":
        return open_table(read_workbook(source.whole(), columns, stack), columns, remarks)
    if kind == "parquet":
        table, types = read_parquet(source.whole())
        plan, rows = open_table(table, columns, remarks)
        plan.types = types
        return plan, rows
    csv.field_size_limit(limit)
    text = Text(source, columns.file.encoding, 2 * limit)
    head, start, header = _head(text, columns)
    text.on_assuming = say
    if form := json_files.json_format(start, has_header=bool(header and header.is_certain)):
        groups = chain([Lines(1, head)], text.groups)
        if form == json_files.LINES:
            records = json_files.read_json_lines(groups)
        else:
            records = json_files.read_json_objects(groups, limit)
        reader = JsonReader([form, text.description], records, columns, remarks, say)
        return reader.plan, reader
    if header:
        table = read_delimited(header, head, text.groups, text.description, columns)
        return open_table(table, columns, remarks)
    if start:
        raise no_header(start.splitlines()[0], columns)
    return Plan(["empty"]), ()


def open_table(table: Table, columns: Columns, remarks: Remarks) -> Opened:
    reader = TableReader(table, columns, remarks)
    return reader.plan, reader


def _head(text: Text, columns: Columns) -> tuple[list[str], str, Header | None]:
    """The lines that the plan is made from. A pipe is not waited for longer than need be."""
    head: list[str] = []
    enough = max(SEARCH_LINES, columns.file.header_line or 0) + SAMPLE_ROWS
    for _, lines in text.groups:
        head += lines
        is_full = len(head) >= enough or sum(map(len, head)) > _MOST_HEAD_CHARACTERS
        if is_full or not head[-1].endswith("\n"):
            break
        if columns.file.is_pipe:
            start, header = _look(head, columns)
            if json_files.json_format(start, has_header=True) or _will_do(header, head):
                return head, start, header
    return head, *_look(head, columns)


def _look(head: list[str], columns: Columns) -> tuple[str, Header | None]:
    start = "".join(head[:100]).lstrip()
    is_json = json_files.json_format(start, has_header=True)
    return start, None if is_json else find_delimited_header(head, columns)


def _will_do(header: Header | None, head: list[str]) -> bool:
    if header is None or header.row + 1 == len(head):
        return False
    return header.is_certain or (len(header.titles) > 1 and not is_comment(header.titles))
