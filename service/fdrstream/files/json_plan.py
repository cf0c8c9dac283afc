"""The plan for JSON, in which each record has its own keys and may leave out what is null."""

from collections.abc import Callable
from typing import Any

from fdrstream.errors import excerpt
from fdrstream.events.envelopes import envelope_hint
from fdrstream.events.models import NUMERIC_FIELDS
from fdrstream.files.columns import Columns
from fdrstream.files.input_file import UnreadableFile
from fdrstream.files.json_trees import Tree, places
from fdrstream.files.own_p_values import Sample
from fdrstream.files.plan import SAMPLE_ROWS, Column, Plan
from fdrstream.files.titles import DOUBTFUL, squeezed

Keys = tuple[str, ...]


class JsonPlanner:
    """Keys are titles. Each set of them is judged once, by the values of the first records."""

    def __init__(self, layout: list[str], columns: Columns, say: Callable[[str], None]) -> None:
        self.plan, self._columns, self._say = Plan(layout, is_json=True), columns, say
        self._objects: list[Tree] = []
        self._by_keys: dict[Keys, list[Column]] = {}
        self._has_p = self._is_settled = False
        sources = columns.mapping.sources
        self._paths = {f: sources[f] for f in (*NUMERIC_FIELDS, "type") if f in sources}
        self._fields: set[str | None] = set()  # those that some record has
        # Paths in flags are lifted to the top of each record, where they are keys like any other.
        named = [*columns.flags.values(), columns.file.order_by]
        self.lifted = [path for path in named if path and "." in path]

    def lift(self, tree: Tree) -> None:
        for path in self.lifted:
            for holder, key in places(tree, path):
                tree[path] = holder[key]

    def offer(self, objects: list[Tree]) -> bool:
        """Take in some of the first records. Returns whether they are enough for a plan."""
        shapes = {tuple(tree): tree for tree in objects}
        for tree in objects if self._paths else ():
            absent = (field for field in self._paths if field not in self._fields)
            self._fields |= {f for f in absent if next(places(tree, self._paths[f]), None)}
        self._objects = [*self._objects[:SAMPLE_ROWS], *objects[:SAMPLE_ROWS], *shapes.values()]
        for keys, tree in shapes.items():
            for column in self._columns.choose(keys, self._sample(keys)):
                if not isinstance(tree[column.title], dict | list):
                    self._fields.add(column.field)
        is_live = self._columns.file.is_pipe
        return self._has_evidence() or (is_live and self._is_for_another_mapping())

    def _is_for_another_mapping(self) -> bool:
        return self._columns.needs.passes_on and bool(self._objects) and not self._paths

    def _has_evidence(self) -> bool:
        mapped = [field for field in self._paths if field.endswith(("_value", "_statistic"))]
        wanted = {*(self._paths if mapped else NUMERIC_FIELDS)}
        return bool(self._fields & (wanted | ({"type"} if self._columns.needs.looks else set())))

    def settle(self, first: bytes) -> None:
        plan, columns = self.plan, self._columns
        plan.titles = list(dict.fromkeys(key for tree in self._objects for key in tree))
        for field, title in columns.flags.items():
            if title:
                columns.require(title, plan.titles, f"for {field}")
        if not self._has_evidence():
            if not self._is_for_another_mapping():
                raise self._no_evidence(first)
            self._say(
                "its first records have no evidence, so the service needs a [mapping] for them"
            )
        elif not self._paths:
            columns.check_testable(plan, self._fields)
        self._has_p = "p_value" in self._fields
        for keys in dict.fromkeys(map(tuple, self._objects)):
            self.columns_for(keys)
        read = {column.field for column in plan.columns}
        for field, path in columns.mapping.sources.items():
            if field not in read:
                plan.columns.append(Column(-1, path, field, path))
        columns.complete(plan, self._sample(tuple(plan.titles)))
        self._is_settled = True

    def _no_evidence(self, first: bytes) -> UnreadableFile:
        if paths := [(field, path) for field, path in self._paths.items() if field != "type"]:
            field, path = paths[0]
            return UnreadableFile(f"has no record with {excerpt(path)}, which is named for {field}")
        keys = f"its keys are {excerpt(self.plan.titles)}" if self._objects else "none can be read"
        return UnreadableFile(
            f"has no record with a p_value, e_value or summary fields; {keys}. Give one object "
            'per test (in pandas, orient="records"), or say where the evidence is with --map '
            f"p_value=KEY or under [mapping]{envelope_hint(first)}"
        )

    def columns_for(self, keys: Keys) -> list[Column]:
        if (known := self._by_keys.get(keys)) is not None:
            return known
        if len(self._by_keys) > 10_000:
            self._by_keys.clear()
        chosen = self._by_keys[keys] = self._columns.choose(keys, self._sample(keys), self._has_p)
        plan = self.plan
        for column in chosen:
            if all(str(column) != str(other) for other in plan.columns):
                self._add(column)
        return chosen

    def _add(self, column: Column) -> None:
        plan = self.plan
        doubtful = [other.title for other in plan.columns if squeezed(other.title) in DOUBTFUL]
        if self._is_settled and column.field == "p_value" and doubtful and not self._has_p:
            raise UnreadableFile(
                f"has {excerpt(column.title)} only in later records, and {doubtful[0]!r} was "
                f"tested in its place. Say which is meant with --map p_value={column.title}"
            )
        if column.title not in plan.titles:
            plan.titles.append(column.title)
        plan.columns.append(column._replace(position=plan.titles.index(column.title)))
        if self._is_settled and column.title != column.key:
            self._say(f"also reading {column}")

    def _sample(self, keys: Keys) -> Sample:
        def sample(position: int) -> list[Any]:
            return [tree[keys[position]] for tree in self._objects if keys[position] in tree]

        return sample
