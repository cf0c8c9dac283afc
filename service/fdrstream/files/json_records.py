"""JSON records by the plan. One that needs no change goes on byte for byte."""

from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import chain
from typing import Annotated, Any

import msgspec
from msgspec import Raw

from fdrstream.files.cells import NO_ID, encode
from fdrstream.files.columns import Columns
from fdrstream.files.json_plan import JsonPlanner, Keys
from fdrstream.files.json_trees import Tree, objects_in, parse_all, parse_exactly, places
from fdrstream.files.numbers import NumberReader, roughly
from fdrstream.files.p_values import PValueReader
from fdrstream.files.plan import SAMPLE_ROWS, Remark, Remarks
from fdrstream.files.rows import Aside, Rows
from fdrstream.files.titles import Scale

_MOST_WITHOUT_EVIDENCE = 100_000  # records that may come before the first with any


class JsonReader:
    def __init__(
        self,
        layout: list[str],
        chunks: Iterator[Rows],
        columns: Columns,
        remarks: Remarks,
        say: Callable[[str], None],
    ) -> None:
        self._columns, self._remarks = columns, remarks
        self._planner = planner = JsonPlanner(layout, columns, say)
        self.plan = planner.plan
        head: list[Rows] = []
        enough = 1 if columns.file.is_pipe else SAMPLE_ROWS
        for rows in filter(None, chunks):
            head.append(rows)
            has_evidence = planner.offer(self._objects(parse_all(rows.values)))
            if sum(map(len, head)) >= (enough if has_evidence else _MOST_WITHOUT_EVIDENCE):
                break
        if head:
            planner.settle(head[0].values[0])
        self._chunks = chain(head, chunks)
        numbers = NumberReader(columns.file.decimal, "")
        self._p_values = {scale: PValueReader(numbers, scale, (), remarks) for scale in Scale}
        mapping = columns.mapping
        self._p_path = mapping.paths("p_value")[0]
        self._overruled = {path for f in columns.flags if f != "batch" for path in mapping.paths(f)}

    def _objects(self, records: list[Any]) -> list[Tree]:
        objects = [tree for record in records for tree in objects_in(record)]
        for tree in objects if self._planner.lifted else ():
            self._planner.lift(tree)
        return objects

    def __iter__(self) -> Iterator[Rows]:
        for rows in self._chunks:
            if self._columns.needs.cells:
                rows.aside[Aside.CELLS] = parse_all(rows.values)
            if self.plan.asides or not self._are_routine(rows.values):
                self._prepare(rows)
            yield rows

    def _prepare(self, rows: Rows) -> None:
        records = parse_all(rows.values)
        for n, record in enumerate(records):
            if not all(map(self._is_ready, self._objects([record]))):
                self._rewrite(rows, n)
        for aside, position in self.plan.asides.items():
            title = self.plan.titles[position]
            rows.aside[aside] = [r.get(title) if type(r) is dict else None for r in records]

    def _are_routine(self, values: list[bytes]) -> bool:
        """The quick way, for flat records that all have the same keys and need no change."""
        if not values or "." in self._p_path or self._planner.lifted:
            return False
        [first] = parse_all(values[:1])
        if type(first) is not dict or "tests" in first or not self._keeps_its_keys(tuple(first)):
            return False
        try:
            records = list(map(_strict_decoder(tuple(first), self._p_path), values))
        except (ValueError, RecursionError):
            return False
        return "id" not in first or NO_ID.isdisjoint([record.id for record in records])

    def _keeps_its_keys(self, keys: Keys) -> bool:
        columns = self._planner.columns_for(keys)
        same = all(c.title == c.key and c.scale is Scale.PLAIN for c in columns)
        return same and self._overruled.isdisjoint(keys)

    def _is_ready(self, tree: Tree) -> bool:
        p_values = (holder[key] for holder, key in places(tree, self._p_path))
        return (
            self._keeps_its_keys(tuple(tree))
            and not self._lacks_id(tree)
            and not any(type(p) is str or p == 0 for p in p_values)
        )

    def _lacks_id(self, tree: Tree) -> bool:
        name = tree.get("id")
        return type(name) is str and name in NO_ID and "id" not in self._columns.mapping.sources

    def _rewrite(self, rows: Rows, n: int) -> None:
        if (record := parse_exactly(rows.values[n])) is None:
            return
        for tree in self._objects([record]):
            columns = self._planner.columns_for(tuple(tree))
            read = {column.key: tree[column.title] for column in columns}
            for title in {*self._overruled, *(column.title for column in columns)} - {*read}:
                tree.pop(title, None)
            tree.update(read)
            scale = next((c.scale for c in columns if c.field == "p_value"), Scale.PLAIN)
            for holder, key in places(tree, self._p_path):
                holder[key] = self._p_value(holder[key], scale, rows, n)
            if self._lacks_id(tree):
                self._remarks[Remark.NO_ID] += 1
                rows.note(Aside.NO_ID, n, tree.pop("id"))
        try:
            rows.values[n] = encode(record)
        except (ValueError, RecursionError):
            return  # the decoder will say what is wrong with it

    def _p_value(self, written: Any, scale: Scale, rows: Rows, n: int) -> Any:
        if not isinstance(written, str | Raw):
            return written
        text = written if isinstance(written, str) else bytes(written).decode()
        if isinstance(written, Raw) and scale is Scale.PLAIN and not text.startswith("0.00"):
            return written
        if self._columns.mapping.selection.without_missing("p_value", [text]) == [None]:
            return None
        p = self._p_values[scale].cell(text, rows.lines[n])
        if p and roughly(text) == 0:
            rows.note(Aside.ROUNDED, n, True)
        return written if isinstance(p, str) else p


@lru_cache(16)
def _strict_decoder(keys: Keys, p_key: str) -> Callable[[bytes], Any]:
    """Takes only records with just these keys, and with no text and no zero for a p-value."""
    types = {"id": str | int | None, p_key: Annotated[float, msgspec.Meta(gt=0)] | None}
    names = {key if key == "id" else f"f{n}": key for n, key in enumerate(keys)}
    fields = [(name, types.get(key, Raw)) for name, key in names.items()]
    shape = msgspec.defstruct("Shape", fields, rename=names, forbid_unknown_fields=True, gc=False)
    return msgspec.json.Decoder(shape).decode
