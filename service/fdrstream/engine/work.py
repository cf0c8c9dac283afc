"""One call of the engine: what its streams write to, and what comes of it."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, cast

from msgspec import Struct

from fdrstream.arrays import Floats, column
from fdrstream.engine.id_memory import Ids
from fdrstream.events.records import Decision, Refusal

if TYPE_CHECKING:
    from fdrstream.engine.stream import Stream


class Outcome(Struct):
    """Every event gave a decision, a refusal, or was a duplicate."""

    decisions: list[Decision]  # in the events' order, with `expired` records among them
    decided: int
    refusals: list[tuple[int, Refusal]]  # with the event's position
    duplicates: int
    p_values: Floats  # one for each hypothesis: of a stream of looks, only its first
    looks: int  # events that a stream of looks took
    opened: list[str]  # new streams
    _by_row: list[Decision | None]

    def rows(self) -> list[int | None]:
        """For each decision, its event's position; None for an `expired` record."""
        rows = (row for row, decision in enumerate(self._by_row) if decision)
        return [
            None if decision.outcome == "expired" else next(rows) for decision in self.decisions
        ]


class Work:
    def __init__(
        self,
        ids: Ids,
        faults: dict[int, Refusal],
        labels: Sequence[Hashable] | None,
        now: float,
        changed: list["Stream"],
        window: int,
        room: int,
    ) -> None:
        self.ids, self.new_ids = ids, ids.new
        self.faults = faults  # why a row has no p-value
        self.labels = labels  # of batches
        self.now = now
        self.changed = changed
        self.window = window
        self.room = room  # for more open hypotheses
        self.decisions: list[Decision | None] = [None] * len(ids.new)
        self.refusals: dict[int, Refusal] = {}
        self.expired: dict[int, list[Decision]] = {}  # by the row that they come before
        self.gathering: list[Stream] = []  # streams that hold events back until `finish`
        self.first_looks: list[float] = []
        self.looks = self.openings = 0
        self.opened: list[str] = []

    def outcome(self) -> Outcome:
        by_row = self.decisions
        self.ids.close(by_row)
        decisions = list(filter(None, by_row))
        decided = len(decisions)
        if self.looks:
            p_values = [d.p_value for d in decisions if d.outcome is None] + [*self.first_looks]
        else:
            p_values = [decision.p_value for decision in decisions]
        if self.expired:
            groups = ([*self.expired.get(row, ()), one] for row, one in enumerate(by_row))
            decisions = [decision for group in groups for decision in group if decision]
        refusals = cast(list[tuple[int, Refusal]], sorted(self.refusals.items()))
        duplicates = len(by_row) - decided - len(refusals)
        tested = column("d", p_values)
        return Outcome(
            decisions, decided, refusals, duplicates, tested, self.looks, self.opened, by_row
        )
