"""A stream whose tests are decided in the groups that they arrive in."""

from collections.abc import Hashable
from typing import Any

from msgspec.structs import astuple

from fdrstream.engine.grouping import Numbers
from fdrstream.engine.stream import Stream
from fdrstream.engine.work import Work
from fdrstream.events.records import SCHEMA_VERSION, Decision, Event, Source
from fdrstream.events.summaries import direction_and_effect
from fdrstream.procedures.batches import BatchPolicy, BatchProcedure
from fdrstream.state.stream_records import NEWER_VERSION


class BatchStream(Stream):
    """Repeated and refused tests drop out, and the rest are the batch."""

    version = NEWER_VERSION
    __slots__ = ("_gathered", "_label")
    procedure: BatchProcedure[BatchPolicy]

    def __init__(self, name: str, procedure: BatchProcedure[BatchPolicy], life: int = 1) -> None:
        super().__init__(name, procedure, life)
        self._label: Hashable = None
        self._gathered: list[tuple[int, Event, Source, float]] = []

    @staticmethod
    def take(rows: Numbers, work: Work) -> None:
        streams: list[Any] = work.streams
        for row in rows.tolist():
            streams[row]._gather(row, work.events[row], work.sources[row], work)
        for stream in dict.fromkeys(work.pick(streams, rows)):
            stream._decide(work)
        work.tested.append(work.p_values[work.collect(rows)])

    def _gather(self, row: int, event: Event, source: Source, work: Work) -> None:
        # Without labels, a batch is one record: its source, but for the item.
        label = astuple(source)[:-1] if work.labels is None else work.labels[row]
        if label != self._label:
            self._decide(work)
        if (p := self.admit(row, work)) is not None:
            self._label = label
            self._gathered.append((row, event, source, p))

    def _decide(self, work: Work) -> None:
        if not self._gathered:
            return
        procedure, tests, self._gathered = self.procedure, self._gathered, []
        first, discoveries = procedure.tests + 1, procedure.discoveries
        batch_level, level = procedure.step_batch([p for *_, p in tests])
        for index, (row, event, source, p) in enumerate(tests, first):
            discoveries += p <= level
            direction, effect = direction_and_effect(event)
            work.decisions[row] = decision = Decision(
                schema_version=SCHEMA_VERSION,
                stream=self.name,
                id=str(event.id or source),
                index=index,
                p_value=p,
                level=level,
                discovery=p <= level,
                discoveries=discoveries,
                next_level=procedure.level,
                procedure=self.procedure_name,
                alpha=procedure.alpha,
                timestamp=event.timestamp,
                metadata=event.metadata,
                source=source,
                direction=direction,
                effect=effect,
                life=self.life,
                batch=procedure.batches,
                batch_size=len(tests),
                batch_level=batch_level,
            )
            if decision.discovery:
                self.show_discovery(decision, work.now)
