"""Parsed JSON that can be edited and written again without respelling its numbers."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

import msgspec
from msgspec import Raw

Tree = dict[str, Any]
_exactly = json.JSONDecoder(parse_float=Raw, parse_int=Raw, parse_constant=Raw).decode


def parse_exactly(text: bytes) -> Any:
    """With each number as `Raw` text. None if it is not JSON."""
    try:
        return _exactly(text.decode())
    except (ValueError, RecursionError):
        return None


def parse_all(texts: list[bytes]) -> list[Any]:
    """With ordinary numbers. None for what is not JSON."""
    try:
        return list(map(msgspec.json.decode, texts))
    except (ValueError, RecursionError):
        return list(map(_parse, texts))


def _parse(text: bytes) -> Any:
    try:
        return json.loads(text.decode())  # which also takes NaN
    except (ValueError, RecursionError):
        return None


def objects_in(record: Any) -> list[Tree]:
    """The record and its `tests`, or the elements of an array."""
    if type(record) is dict:
        listed = record.get("tests")
        return [record, *objects_in(listed)] if type(listed) is list else [record]
    return [item for item in record if type(item) is dict] if type(record) is list else []


def places(tree: Tree, path: str) -> Iterator[tuple[Any, Any]]:
    """Each holder and key that a path of [mapping] leads to."""
    return iter([(tree, path)]) if path in tree else _follow(tree, path.split("."))


def _follow(node: Any, steps: Sequence[str]) -> Iterator[tuple[Any, Any]]:
    if type(node) not in (dict, list):
        return
    wanted = steps[0].split("|")
    for key in list(node) if type(node) is dict else range(len(node)):
        if steps[0] == "*" or str(key) in wanted:
            yield from _follow(node[key], steps[1:]) if steps[1:] else [(node, key)]
