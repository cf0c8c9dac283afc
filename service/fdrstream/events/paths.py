"""Dotted paths, followed through many payloads at once."""

from contextlib import suppress
from itertools import repeat
from operator import itemgetter
from typing import Any, NamedTuple, Self

EVERY = "*"
KEY, HEADERS = "$key", "$headers"

Steps = tuple[str, ...]


class Path(NamedTuple):
    text: str
    # The steps to each `*`, from the one before, and the steps after the last.
    lists: tuple[Steps, ...]
    rest: Steps

    @classmethod
    def parse(cls, text: str) -> Self:
        runs: list[list[str]] = [[]]
        for step in text.split("."):
            if step == EVERY:
                runs.append([])
            else:
                runs[-1].append(step)
        return cls(text, tuple(map(tuple, runs[:-1])), tuple(runs[-1]))

    @property
    def steps(self) -> Steps:
        return (*(step for run in self.lists for step in (*run, EVERY)), *self.rest)

    @property
    def is_outside(self) -> bool:
        """Whether it reads the record's key or headers, and not its value."""
        return self.steps[0] in (KEY, HEADERS)

    def may_meet(self, other: "Path") -> bool:
        """Whether both can lead to the same value."""
        return len(self.steps) == len(other.steps) and all(
            EVERY in pair or set(pair[0].split("|")) & set(pair[1].split("|"))
            for pair in zip(self.steps, other.steps, strict=True)
        )


def spelt(lists: tuple[Steps, ...]) -> str:
    return ".".join(step for run in lists for step in (*run, EVERY))


def step_into(nodes: list[Any], step: str) -> list[Any]:
    """None where there is nothing."""
    with suppress(TypeError):
        return list(map(dict.get, nodes, repeat(step)))
    at = int(step) if step.isdecimal() else None
    if at is not None and set(map(type, nodes)) == {list}:
        with suppress(IndexError):
            return list(map(itemgetter(at), nodes))
    return [
        (node[at] if at is not None and at < len(node) else None)
        if type(node) is list
        else (node.get(step) if isinstance(node, dict) else None)
        for node in nodes
    ]


def follow(nodes: list[Any], steps: Steps) -> list[Any]:
    for step in steps:
        nodes = step_into(nodes, step)
    return nodes
