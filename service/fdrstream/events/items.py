"""Payloads taken apart into items, one for each test, which are then read a column at a time."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain, compress, groupby
from operator import itemgetter
from typing import Any

import numpy as np

from fdrstream.errors import excerpt
from fdrstream.events.json_text import not_an_object
from fdrstream.events.mapping import TESTS, FieldMapping
from fdrstream.events.paths import KEY, Path, Steps, follow, spelt, step_into
from fdrstream.events.records import Reason, Refusal
from fdrstream.events.summaries import SUMMARY_TESTS

_EVIDENCE = [("p_value",), ("e_value",), *(test.fields for test in SUMMARY_TESTS)]


class Gap(dict[str, Any]):
    """Stands where a payload or an item should be. Every path into it finds nothing."""

    def __init__(self, refusal: Refusal, readable: int = 0, empty: bool = False) -> None:
        self.refusal = refusal
        self.readable = readable  # so many levels above it are there to be read
        self.empty = empty  # for a list without elements, which is no fault beside others


class Items:
    """`outside` holds, by path, what each record's key or headers give."""

    def __init__(
        self, payloads: list[Any], mapping: FieldMapping, outside: dict[str, list[Any]]
    ) -> None:
        self._mapping, self._outside = mapping, outside
        self.rows: Sequence[int] = range(len(payloads))  # each item's record
        self.numbers: Sequence[int | None] = [None] * len(payloads)
        # For each item: its payload, then its element of each list, and those elements' keys.
        self._levels: list[list[Any]] = [payloads]
        self._keys: dict[int, list[Any]] = {}
        self._followed: dict[tuple[int, Steps], list[Any]] = {}
        self._root_keys = _keys_of(payloads)

    def __len__(self) -> int:
        return len(self.rows)

    def has(self, path: Path) -> bool:
        """False only if the path finds nothing in any item."""
        return path.text in self._root_keys or len(path.steps) > 1 or path.is_outside

    def column(self, path: Path) -> list[Any]:
        depth = len(path.lists)
        is_key = depth and path.rest == (KEY,)
        values = self._keys[depth] if is_key else self._follow(depth, path.rest)
        if len(path.steps) > 1 and path.text in self._root_keys:  # flattened, as a table's row is
            pairs = zip(self._levels[0], values, strict=True)
            values = [root.get(path.text, v) if type(root) is dict else v for root, v in pairs]
        if (given := self._outside.get(path.text)) is not None:
            pairs = zip(self.rows, values, strict=True)
            values = [given[row] if value is None else value for row, value in pairs]
        return values

    def gaps(self) -> dict[int, Gap]:
        last = self._levels[-1]
        if Gap not in set(map(type, last)):
            return {}
        return {at: node for at, node in enumerate(last) if type(node) is Gap}

    def take_apart(self, most: int, inherited: set[str]) -> None:
        """Of `tests`, it takes one more than `most`, and gives them the fields in `inherited`."""
        lists = self._mapping.lists
        listed = set() if lists[:1] == ((),) else self._spread_listed(most, inherited)
        for depth in range(len(lists)):
            self._spread(depth)
        if not (lists or listed):
            return
        self._drop_empty_lists()
        numbers: list[int | None] = []
        for row, count in Counter(self.rows).items():
            numbers += range(count) if lists or row in listed else [None]
        for at in self.gaps():
            alone = numbers[at] == 0 and (at + 1 == len(self) or not numbers[at + 1])
            if alone and self.rows[at] not in listed:
                numbers[at] = None  # the fault is the whole record's
        self.numbers = numbers

    def keep(self, wanted: Sequence[bool]) -> None:
        self.numbers = list(compress(self.numbers, wanted))
        self._take(list(compress(range(len(self)), wanted)))

    def _follow(self, depth: int, steps: Steps) -> list[Any]:
        if not steps:
            return self._levels[depth]
        if (depth, steps) not in self._followed:
            self._followed[depth, steps] = step_into(self._follow(depth, steps[:-1]), steps[-1])
        return self._followed[depth, steps]

    def _take(self, positions: list[int]) -> None:
        def taken(column: Sequence[Any]) -> list[Any]:
            return list(pick(column)) if len(positions) > 1 else [column[at] for at in positions]

        pick = itemgetter(*positions or [0])
        self.rows, self._followed = taken(self.rows), {}
        self._levels = list(map(taken, self._levels))
        self._keys = {depth: taken(keys) for depth, keys in self._keys.items()}

    def _repeat(self, groups: list[Any]) -> list[Any]:
        """Repeats each item once for each member of its group, and returns all the members."""
        self._take(np.repeat(np.arange(len(groups)), list(map(len, groups))).tolist())
        return list(chain.from_iterable(groups))

    def _spread_listed(self, most: int, inherited: set[str]) -> set[int]:
        """Arrays and `tests`. Returns the records that are one of these."""
        payloads = self._levels[0]
        groups = {row: p for row, p in enumerate(payloads) if type(p) is list}
        if TESTS in self._root_keys and not self._mapping.lists:
            tests = self._follow(0, (TESTS,))
            for row, has_evidence in enumerate(self._have_evidence()):
                if type(tests[row]) is list and tests[row] and not has_evidence:
                    shared = {k: v for k, v in payloads[row].items() if k in inherited}
                    groups[row] = list(_inheriting(shared, tests[row][: most + 1]))
        if groups:
            every = [groups.get(row) or (payload,) for row, payload in enumerate(payloads)]
            self._levels[0] = [
                item if isinstance(item, dict) else Gap(not_an_object("the item", item))
                for item in self._repeat(every)
            ]
            self._root_keys = _keys_of(self._levels[0])
        return set(groups)

    def _have_evidence(self) -> Iterator[bool]:
        def given(field: str) -> list[bool]:
            column = self.column(self._mapping.parts[field][0])
            column = self._mapping.selection.without_missing(field, column)
            return [bool(v.strip()) if type(v) is str else v is not None for v in column]

        complete = [
            map(all, zip(*map(given, fields), strict=True))
            for fields in _EVIDENCE
            if all(self.has(self._mapping.parts[field][0]) for field in fields)
        ]
        return map(any, zip([False] * len(self), *complete, strict=True))

    def _spread(self, depth: int) -> None:
        steps, parents = self._mapping.lists[depth], self._levels[depth]
        if steps and "|" in steps[-1]:
            holders = follow(parents, steps[:-1])
            each = (step_into(holders, name) for name in steps[-1].split("|"))
            groups = list(map(_joined, zip(*each, strict=True)))
        else:
            groups = list(follow(parents, steps))
        keys: list[Any] = groups
        if set(map(type, groups)) != {list} or not all(groups):
            keys = groups.copy()
            for at, group in enumerate(keys):
                if type(group) is dict and group:
                    groups[at] = list(group.values())
                elif type(group) is not list or not group:
                    groups[at] = keys[at] = [self._no_list(at, depth, group)]
        elements = self._repeat(groups)
        self._levels.append(elements)
        if depth + 1 in self._mapping.keyed_depths:
            each_keys = (k if type(k) is dict else range(len(k)) for k in keys)
            self._keys[depth + 1] = list(chain.from_iterable(each_keys))

    def _no_list(self, at: int, depth: int, found: Any) -> Any:
        parent, root = self._levels[depth][at], self._levels[0][at]
        if type(parent) is Gap:
            return parent
        if type(root) is dict and any(p.text in root for p in self._mapping.all_paths if p.lists):
            return None  # a flattened payload, which is one test
        name = spelt(self._mapping.lists[: depth + 1]).removesuffix("*").rstrip(".") or "the value"
        if found in ([], {}):
            return Gap(Refusal(Reason.MISSING_EVIDENCE, f"{name} is empty"), depth + 1, empty=True)
        detail = f"{name} is absent" if found is None else f"{name} is no list: {excerpt(found)}"
        return Gap(Refusal(Reason.INVALID_FIELD, detail), depth + 1)

    def _drop_empty_lists(self) -> None:
        """A record that has nothing else keeps one, so that it does not vanish."""
        if empty := {at for at, gap in self.gaps().items() if gap.empty}:
            records = (list(its) for _, its in groupby(range(len(self)), self.rows.__getitem__))
            kept = ([at for at in its if at not in empty] or its[:1] for its in records)
            self._take(list(chain.from_iterable(kept)))


def _keys_of(payloads: list[Any]) -> set[str]:
    return set().union(*[payload for payload in payloads if type(payload) is dict])


def _inheriting(shared: dict[str, Any], tests: list[Any]) -> Iterator[Any]:
    for test in tests:
        if type(test) is dict:
            # Avro and Protobuf write null or "" for a field that is not set.
            test = shared | {k: v for k, v in test.items() if v is not None and v != ""}
        yield test


def _joined(lists: tuple[Any, ...]) -> Any:
    """One list of all, or else what stands in the way."""
    if not (present := [found for found in lists if found is not None]):
        return None
    others = [found for found in present if type(found) is not list]
    return excerpt(others[0]) if others else list(chain.from_iterable(present))
