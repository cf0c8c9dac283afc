"""A stream with one result for each hypothesis."""

from typing import Any

from fdrstream.engine.id_log import pack_entry
from fdrstream.engine.stream import Stream
from fdrstream.engine.work import Work
from fdrstream.events.records import SCHEMA_VERSION, Decision, Event, Source
from fdrstream.events.summaries import direction_and_effect
from fdrstream.procedures import Procedure


class SingleStream(Stream):
    __slots__ = ("routine_tests",)

    def __init__(self, name: str, procedure: Procedure[Any], life: int = 1) -> None:
        super().__init__(name, procedure, life)
        # Up to this many tests, a new id with a p-value needs none of the checks of `admit`.
        self.routine_tests = procedure.horizon if procedure.evidence == "p_value" else 0

    def take(self, row: int, event: Event, source: Source, work: Work) -> None:
        procedure, p, digest = self.procedure, event.p_value, work.new_ids[row]
        e_value = direction = effect = None
        if digest and p is not None and procedure.tests < self.routine_tests:
            self.ids.entries += pack_entry(digest, p)
        elif (evidence := self.admit(row, event, work)) is None:
            return
        else:
            p = procedure.as_p_value(evidence)
            e_value = evidence if procedure.evidence == "e_value" else None
        if not (
            event.z_statistic is None
            and event.t_statistic is None
            and event.control_successes is None
            and event.control_mean is None
        ):
            direction, effect = direction_and_effect(event)
        name, level = event.id or str(source), procedure.level
        discovery = procedure.step(p)
        index = procedure.tests
        # By position: keywords would cost as much again as the test itself.
        work.decisions[row] = decision = Decision(
            SCHEMA_VERSION,
            self.name,
            name,  # type: ignore[arg-type]  # decoded ids are text
            index,
            p,
            level,
            discovery,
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
        self.shown += index, name, p, level, direction
        if discovery:
            self.show_discovery(decision, work.now)
        if not self.is_changed:
            self.mark_changed(work.changed)
