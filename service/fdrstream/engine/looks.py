"""A stream whose hypotheses stay open, and are looked at many times."""

from collections.abc import Iterable
from typing import Any

from fdrstream.engine.admission import read_move
from fdrstream.engine.grouping import Numbers, group
from fdrstream.engine.stream import Stream
from fdrstream.engine.work import Work
from fdrstream.errors import excerpt
from fdrstream.events.records import SCHEMA_VERSION, Decision, Event, Reason, Refusal, Source
from fdrstream.events.summaries import direction_and_effect
from fdrstream.procedures.looks_base import STILL_OPEN, Hypotheses, LooksPolicy, Step
from fdrstream.procedures.looks_hypothesis import Hypothesis
from fdrstream.procedures.looks_reading import Move, type_of
from fdrstream.state.stream_records import NEWER_VERSION


class LooksStream(Stream):
    """Its id log has one entry for each opening, so an id that is there and not open has closed."""

    version = NEWER_VERSION
    __slots__ = ("_stored", "_touched")
    procedure: Hypotheses[LooksPolicy]

    def __init__(self, name: str, procedure: Hypotheses[LooksPolicy], life: int = 1) -> None:
        super().__init__(name, procedure, life)
        self._touched: dict[int, str] = {}  # ids by index, since the last checkpoint
        self._stored = procedure.tests  # later hypotheses are in no checkpoint

    @staticmethod
    def take(rows: Numbers, work: Work) -> None:
        streams: list[Any] = work.streams
        # Stream by stream suits the processor's cache. Order matters only for the last of the room.
        in_turn = rows[group(work.numbers[rows])[0]] if len(rows) <= work.room else rows
        for row in in_turn.tolist():
            streams[row]._take(row, work.events[row], work.sources[row], work)
        work.looks += len(work.collect(rows))

    def _take(self, row: int, event: Event, source: Source, work: Work) -> None:
        procedure, kind = self.procedure, "look" if event.type is None else type_of(event)
        hypothesis = procedure.open.get(event.id)  # type: ignore[arg-type]  # decoded ids are text
        if kind == "cancel":
            if hypothesis:
                step = procedure.close(hypothesis, "cancelled")
                work.decisions[row] = self._record(step, event, source, work)
            return
        if kind == "start" if hypothesis else work.ids.recall(row, self.ids) is not None:
            return  # started twice, or already closed
        design = hypothesis.design if hypothesis else None
        move = read_move(event, kind, design, work.faults.get(row))
        if isinstance(move, Refusal):
            work.refusals[row] = move
            return
        is_opening = hypothesis is None
        hypothesis = hypothesis or self._open(row, event, source, move, work)
        if hypothesis and (taken := procedure.apply(hypothesis, move)):
            work.decisions[row] = self._record(taken, event, source, work, move, is_opening)

    def _open(
        self, row: int, event: Event, source: Source, move: Move, work: Work
    ) -> Hypothesis | None:
        procedure, window = self.procedure, max(work.window, 1)
        if procedure.exhausted:
            work.refusals[row] = self.past_horizon()
        elif move.type == "look" and move.clock == 0:
            pass  # stale before it began
        elif work.room <= 0 and not move.ends and not procedure.overdue(window):
            work.refusals[row] = Refusal(
                Reason.TOO_MANY_OPEN,
                f"id {excerpt(event.id)} is new, and limits.max_open_hypotheses are open: end "
                "finished experiments with final or a cancel, or raise the limit",
            )
        else:
            while overdue := procedure.overdue(window):
                expired = self._record(procedure.close(overdue, "expired"), Event(), source, work)
                work.expired.setdefault(row, []).append(expired)
            work.room -= 1
            work.openings += 1
            work.ids.remember(row, self.ids, 0.0)
            return procedure.admit(str(event.id or source), move.design)
        return None

    def _record(
        self,
        step: Step,
        event: Event,
        source: Source,
        work: Work,
        move: Move | None = None,
        is_opening: bool = False,
    ) -> Decision:
        procedure, hypothesis = self.procedure, step.hypothesis
        p = e_value = direction = effect = clock = None
        if move and move.type == "look":
            p, clock = move.evidence, move.clock
            direction, effect = direction_and_effect(event)
            if move.design.scoring == "e_value":
                p, e_value = 1 / max(p, 1), p
            elif hypothesis.looks == 1 and clock == hypothesis.clock and not move.thin:
                work.first_looks.append(p)
        decision = Decision(
            SCHEMA_VERSION,
            self.name,
            hypothesis.id,
            hypothesis.index,
            p,
            step.level,
            step.outcome == "discovery",
            procedure.discoveries,
            procedure.level,
            self.procedure_name,
            procedure.alpha,
            event.timestamp,
            event.metadata,
            source,
            e_value,
            direction,
            effect,
            self.life,
        )
        decision.outcome, decision.score, decision.clock = step.outcome, step.score, clock
        decision.sequence = procedure.records
        if is_opening:
            decision.design = hypothesis.design
        if step.outcome not in STILL_OPEN:
            work.room += 1
        self.note(step, decision, work.now)
        if not self.is_changed:
            self.mark_changed(work.changed)
        return decision

    def note(self, step: Step, decision: Decision, now: float) -> None:
        hypothesis = step.hypothesis
        self._touched[hypothesis.index] = hypothesis.id
        if decision.discovery:
            found = self.show_discovery(decision, now)
            found.score, found.looks, found.points = step.score, hypothesis.looks, hypothesis.points

    @property
    def records(self) -> int:
        return self.procedure.records

    def open_hypotheses(self) -> dict[str, Hypothesis]:
        return self.procedure.open

    def changed_hypotheses(self) -> Iterable[tuple[str, int, Hypothesis | None]]:
        changes: list[tuple[str, int, Hypothesis | None]] = []
        # By index, so that an id's expiry comes before its second opening.
        for index, name in sorted(self._touched.items()):
            if (hypothesis := self.procedure.open.get(name)) and hypothesis.index == index:
                changes.append((name, index, hypothesis))
            elif index <= self._stored:
                changes.append((name, index, None))
        self._touched, self._stored = {}, self.procedure.tests
        return changes
