"""What every format is read into."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, TypeVar

from fdrstream.events.records import Event, Refusal

T = TypeVar("T")


class Aside(Enum):
    """What is known of a row beside its record. Each is None where it does not apply."""

    CELLS = auto()  # the user's own row, if it is to be given back
    FAULT = auto()  # a Refusal that the record cannot show
    BATCH = auto()
    TIME = auto()
    SORT_KEY = auto()
    ROUNDED = auto()  # true if the p-value was written as a rounded zero
    NO_ID = auto()  # the mark that stood for a missing id


@dataclass
class Rows:
    """Rows as JSON records, like those on the input topic."""

    lines: list[int]
    values: list[bytes]
    aside: dict[Aside, list[Any]] = field(default_factory=dict)
    events: list[Event | Refusal] | None = None  # in place of `values`, by the shortcut
    # Once decoded, for each event: its row, its place in that row, and its batch.
    origins: Sequence[int] = ()
    items: Sequence[int | None] = ()
    batches: list[int] | None = None

    def __len__(self) -> int:
        return len(self.lines)

    def get(self, aside: Aside) -> list[Any]:
        return self.aside.get(aside) or [None] * len(self)

    def note(self, aside: Aside, position: int, value: Any) -> None:
        self.aside[aside] = self.get(aside)
        self.aside[aside][position] = value

    def by_event(self, by_row: list[T]) -> list[T]:
        return by_row if self.origins == range(len(self)) else [by_row[n] for n in self.origins]

    def take(self, positions: Sequence[int]) -> "Rows":
        def taken(column: list[T]) -> list[T]:
            return [column[n] for n in positions]

        aside = {name: taken(column) for name, column in self.aside.items()}
        return Rows(taken(self.lines), taken(self.values), aside)

    def extend(self, more: "Rows") -> None:
        for name in {*self.aside, *more.aside}:
            self.aside[name] = self.get(name)
            self.aside[name] += more.get(name)
        self.lines += more.lines
        self.values += more.values
