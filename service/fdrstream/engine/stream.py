"""What the three kinds of stream share, and the view of a stream that others get."""

import itertools
from collections.abc import Iterable
from typing import Any, ClassVar

from msgspec import Struct

from fdrstream.engine.admission import lacks_evidence
from fdrstream.engine.grouping import Numbers
from fdrstream.engine.id_log import IdLog
from fdrstream.engine.recent import NOTHING_RECENT, Recent
from fdrstream.engine.work import Work
from fdrstream.errors import excerpt
from fdrstream.events.records import Decision, Event, Reason, Refusal
from fdrstream.procedures import REGISTRY, Policy, Procedure
from fdrstream.procedures.looks_hypothesis import Hypothesis
from fdrstream.state.recent_records import Discovery, read_discoveries
from fdrstream.state.versions import FORMAT_VERSION


class StreamSummary(Struct, frozen=True, gc=False):
    """A stream as of one checkpoint."""

    stream: str
    policy: Policy
    tests: int
    discoveries: int
    next_level: float
    estimated_fdp: float
    last_discovery_at: float | None
    recent: Recent = NOTHING_RECENT
    found: bytes = b""  # the latest discoveries, as stored
    records: int = 0  # published so far; more than `tests` only for looks
    open: int = 0
    life: int = 1  # counts up each time that a retired name is used again

    def as_dict(self) -> dict[str, Any]:
        return {
            "stream": self.stream,
            "procedure": self.policy.procedure,
            "alpha": self.policy.alpha,
            "policy": self.policy.as_dict(),
            "tests": self.tests,
            "discoveries": self.discoveries,
            "next_level": self.next_level,
            "estimated_fdp": self.estimated_fdp,
            "last_discovery_timestamp_seconds": self.last_discovery_at,
            "open": self.open,
        }

    def recent_tests(self) -> list[dict[str, Any]]:
        return self.recent.tests(scored=REGISTRY[self.policy.procedure].kind == "looks")

    def latest_discoveries(self) -> list[dict[str, Any]]:
        """Oldest first."""
        return read_discoveries(self.found)


_numbers = itertools.count()


class Stream:
    version: ClassVar[int] = FORMAT_VERSION
    __slots__ = (
        "alpha",
        "found",
        "ids",
        "is_changed",
        "key",
        "last_discovery_at",
        "life",
        "name",
        "newly_found",
        "number",
        "procedure",
        "procedure_name",
        "recent",
    )

    def __init__(self, name: str, procedure: Procedure[Any], life: int = 1) -> None:
        self.name, self.key, self.number = name, name.encode(), next(_numbers)
        self.procedure = procedure
        self.procedure_name, self.alpha = procedure.name, procedure.alpha
        self.life = life if life > 1 else None  # as decisions carry it
        self.ids = IdLog()
        self.recent, self.found = NOTHING_RECENT, b""
        self.last_discovery_at: float | None = None
        # Since the last checkpoint:
        self.is_changed = False
        self.newly_found: list[Discovery] = []

    @staticmethod
    def take(rows: Numbers, work: Work) -> None:
        """The events of streams of this kind. Each puts a decision or a refusal in `work`,
        or neither if it is a duplicate."""
        raise NotImplementedError

    @property
    def is_full(self) -> bool:
        return self.procedure.exhausted

    @property
    def records(self) -> int:
        return self.procedure.tests

    def open_hypotheses(self) -> dict[str, Hypothesis]:
        return {}

    def changed_hypotheses(self) -> Iterable[tuple[str, int, Hypothesis | None]]:
        """Since the last call: id, index, and None for a stored one that has closed."""
        return ()

    def mark_changed(self, changed: list["Stream"]) -> None:
        if not self.is_changed:
            self.is_changed = True
            changed.append(self)

    def admit(self, row: int, work: Work) -> float | None:
        """The evidence, now remembered; or None if the event is refused or a duplicate."""
        procedure, event = self.procedure, work.events[row]
        field = procedure.evidence
        evidence: float | None = getattr(event, field)
        if row in work.faults or evidence is None:
            work.refusals[row] = work.faults.get(row) or lacks_evidence(procedure.name)
        elif (earlier := work.ids.recall(row, self.ids)) is not None:
            if earlier != evidence:
                work.refusals[row] = _second_look(event, field, earlier)
        elif self.is_full:
            work.refusals[row] = self.past_horizon()
        else:
            work.ids.remember(row, self.ids, evidence)
            work.has_e_values |= field == "e_value"
            return evidence
        return None

    def past_horizon(self) -> Refusal:
        what = "batches" if self.procedure.kind == "batch" else "tests"
        used = f"has used its horizon of {self.procedure.horizon} {what}"
        return Refusal(Reason.PAST_HORIZON, f"stream {excerpt(self.name)} {used}")

    def show_discovery(self, decision: Decision, now: float) -> Discovery:
        d, self.last_discovery_at = decision, now
        self.newly_found.append(
            Discovery(d.index, d.id, now, d.p_value, d.level, d.direction, d.effect)
        )
        return self.newly_found[-1]

    def summary(self) -> StreamSummary:
        procedure = self.procedure
        return StreamSummary(
            self.name,
            procedure.policy,
            procedure.tests,
            procedure.discoveries,
            procedure.level,
            procedure.estimated_fdp,
            self.last_discovery_at,
            self.recent,
            self.found,
            self.records,
            len(self.open_hypotheses()),
            self.life or 1,
        )


def _second_look(event: Event, field: str, earlier: float) -> Refusal:
    return Refusal(
        Reason.CONFLICTING_ID,
        f"id {excerpt(event.id)} was already tested in stream {excerpt(event.stream)} with {field} "
        f"{earlier!r}, and now has {getattr(event, field)!r}: a second look is not tested. To "
        "publish results as they grow, use looks_lond, looks_lond_dep or looks_lord",
    )
