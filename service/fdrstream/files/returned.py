"""The user's table, with its decisions, on its way to a file.

Rows wait in a temporary file, since a column's type, and in JSON the very columns, are known only
at the end. The file appears whole or not at all.
"""

import os
import pickle
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from fdrstream.engine.engine import Outcome
from fdrstream.errors import UsageError
from fdrstream.events.records import Event, Refusal
from fdrstream.files.answers import SKIPPED, TYPES, Answer, answers, titled, untested
from fdrstream.files.column_types import ColumnType
from fdrstream.files.plan import Plan
from fdrstream.files.rows import Aside, Rows
from fdrstream.files.writers import Sheet, writer_for

_Row = tuple[Any, Answer]  # the user's cells, as a sequence or by key


class ReturnedTable:
    def __init__(self, path: Path, fields: list[str], stack: ExitStack) -> None:
        self._write, self._fields = writer_for(path), fields
        self._path = path.resolve()
        self._partial = self._path.with_name(f"{self._path.name}.{os.getpid()}.partial")
        try:
            if path.exists() and not path.is_file():
                raise OSError(0, "it is not a regular file")
            self._spool = stack.enter_context(tempfile.TemporaryFile(dir=self._path.parent))  # noqa: SIM115
        except OSError as error:
            raise UsageError(f"cannot write {path}: {error.strerror}") from None
        stack.callback(self._partial.unlink, missing_ok=True)
        self._chunks = 0
        self._keys: dict[str, None] = {}  # of JSON

    def add(self, plan: Plan, rows: Rows, events: list[Event | Refusal], outcome: Outcome) -> None:
        by_row: dict[int, list[tuple[Event | Refusal | None, Answer]]] = defaultdict(list)
        found = answers(outcome, len(events), self._fields)
        for origin, event, answer in zip(rows.origins, events, found, strict=True):
            by_row[origin].append((event, answer))
        chunk: list[_Row] = []
        cells = rows.get(Aside.CELLS)
        for n in sorted(range(len(rows)), key=rows.lines.__getitem__):  # undoes --order-by
            own, tests = cells[n], by_row.get(n) or [(None, untested(SKIPPED, self._fields))]
            if not plan.is_json:
                chunk.append((own, tests[0][1]))
                continue
            for test, answer in tests:
                record = _keyed(own, rows.values[n], test, is_whole=len(tests) == 1)
                self._keys.update(dict.fromkeys(record))
                chunk.append((record, answer))
        pickle.dump(chunk, self._spool)
        self._chunks += 1

    def _read(self, width: int, is_json: bool) -> Iterator[list[list[Any]]]:
        """Chunks, each as columns."""
        self._spool.seek(0)
        for _ in range(self._chunks):
            chunk: list[_Row] = pickle.load(self._spool)
            if is_json:
                rows = [(*map(own.get, self._keys), *answer) for own, answer in chunk]
            else:
                rows = [(*_fitted(own, width), *answer) for own, answer in chunk]
            yield list(map(list, zip(*rows, strict=True)))

    def write(self, plan: Plan) -> None:
        """Beside its place, until `put_in_place`."""
        titles = list(self._keys) if plan.is_json else plan.titles
        names = {column.title for column in plan.columns if column.field in ("id", "stream")}
        types = [ColumnType(plan, title, title in names or plan.is_json) for title in titles]
        types += [ColumnType.of(TYPES[field]) for field in self._fields]
        sheet = Sheet(
            [*titles, *titled(self._fields, titles)],
            types,
            lambda: self._read(len(titles), plan.is_json),
        )
        self._write(self._partial, sheet)

    def put_in_place(self) -> None:
        self._partial.replace(self._path)


def _fitted(cells: Any, width: int) -> Any:
    """A refused row may have cells beyond the header. They join the last."""
    if len(cells) == width:
        return cells
    return [*cells[: width - 1], ",".join(map(str, cells[width - 1 :]))]


def _keyed(record: Any, text: bytes, event: Any, is_whole: bool) -> dict[str, Any]:
    """A row for one test of a JSON record, which does not repeat the record's other tests."""
    if record is None:
        return {"record": text[:1000].decode(errors="replace")}
    if is_whole and type(record) is dict:
        return record
    shared = record.items() if type(record) is dict else ()
    row = {key: value for key, value in shared if not isinstance(value, dict | list)}
    if isinstance(event, Event):
        row |= {"stream": event.stream, "id": event.id or None, "p_value": event.p_value}
    return row
