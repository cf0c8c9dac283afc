"""What is added to the user's own rows."""

from collections.abc import Sequence
from typing import Any

from msgspec import UNSET

from fdrstream.engine.engine import Outcome
from fdrstream.files.needs import Needs

DUPLICATE, SKIPPED = "duplicate", "skipped"
TYPES: dict[str, type] = {
    "index": int,
    "level": float,
    "discovery": bool,
    "outcome": str,
    "score": float,
    "batch_level": float,
    "reason": str,
}
Answer = tuple[Any, ...]


def answer_fields(needs: Needs) -> list[str]:
    absent = ["outcome", "score"] * (not needs.looks) + ["batch_level"] * (not needs.batches)
    return [field for field in TYPES if field not in absent]


def titled(fields: Sequence[str], taken: Sequence[str]) -> list[str]:
    """The user's own `index` or `level` keeps its title and its values."""
    titles = []
    for title in fields:
        while title in taken:
            title = f"fdrstream_{title}"
        titles.append(title)
    return titles


def untested(reason: str, fields: Sequence[str]) -> Answer:
    return (*[None] * (len(fields) - 1), reason)


def answers(outcome: Outcome, events: int, fields: Sequence[str]) -> list[Answer]:
    """One for each event."""
    found = [untested(DUPLICATE, fields)] * events
    for position, decision in zip(outcome.rows(), outcome.decisions, strict=True):
        if position is not None:
            values = (getattr(decision, field) for field in fields[:-1])
            found[position] = (*(None if value is UNSET else value for value in values), None)
    for position, refusal in outcome.refusals:
        found[position] = untested(refusal.reason.value, fields)
    return found
