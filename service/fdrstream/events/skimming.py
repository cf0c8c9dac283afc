"""A mapping's paths, compiled to a type with which msgspec skips all that they do not read.

What is left are ordinary dicts and lists, in which every path finds what it would in the whole.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any, TypedDict

import msgspec

from fdrstream.events.json_text import MAX_DEPTH
from fdrstream.events.mapping import TESTS, FieldMapping
from fdrstream.events.paths import EVERY, KEY, Steps


def root_keys(mapping: FieldMapping) -> set[str]:
    """The fields of a payload that can matter."""
    return {name for steps in _wanted(mapping) for name in _names(steps)}


def skimmer(mapping: FieldMapping) -> Callable[[bytes], Any]:
    """It raises `msgspec.DecodeError` for a payload of another shape, an array among them."""
    return msgspec.json.Decoder(_container(_wanted(mapping), 0)).decode


def _wanted(mapping: FieldMapping) -> set[Steps]:
    paths = mapping.all_paths
    flattened = {(path.text,) for path in paths}  # as in a table's row
    return {path.steps for path in paths} | flattened | (set() if mapping.lists else {(TESTS,)})


def _names(steps: Steps) -> list[str]:
    return steps[0].split("|") if steps[1:2] == (EVERY,) else [steps[0]]


def _value(wanted: set[Steps], depth: int) -> Any:
    if () in wanted or depth > MAX_DEPTH:
        return Any
    return _container(wanted, depth) | str | float | bool | None


def _container(wanted: Iterable[Steps], depth: int) -> Any:
    below: dict[str, set[Steps]] = defaultdict(set)
    for steps in wanted:
        for name in _names(steps):
            below[name].add(steps[1:])
    if any(name == EVERY or name.isdecimal() for name in below):
        inside = set().union(*below.values())
        element = Any if inside == {(KEY,)} else _value(inside, depth + 1)
        return dict[str, element] | list[element] if depth else Any  # type: ignore[valid-type]
    fields = {name: _value(inside, depth + 1) for name, inside in below.items()}
    return TypedDict("Skimmed", fields, total=False)  # type: ignore[operator]
