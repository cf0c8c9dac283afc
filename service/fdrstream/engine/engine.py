"""A set of streams: it finds each event's stream, and hands the event over."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, cast

from msgspec import Struct

from fdrstream.arrays import column
from fdrstream.config.policies import Policies
from fdrstream.config.settings import Limits
from fdrstream.engine import following, state_format
from fdrstream.engine.admission import against_opening, split_refusals
from fdrstream.engine.id_memory import IdMemory
from fdrstream.engine.journal import Journal
from fdrstream.engine.kinds import rows_by_kind, stream_for
from fdrstream.engine.lives import Lives
from fdrstream.engine.recent import Changes
from fdrstream.engine.redo import Redo
from fdrstream.engine.state_format import HypothesisChanges
from fdrstream.engine.stream import Stream, StreamSummary
from fdrstream.engine.views import OpenHypotheses, open_hypotheses
from fdrstream.engine.work import Outcome, Work
from fdrstream.errors import excerpt
from fdrstream.events.records import Decision, Event, Reason, Refusal, Source
from fdrstream.events.summaries import p_value_column

__all__ = ["Checkpoint", "Engine", "Outcome"]
_FOLLOWED_AT_ONCE = 50_000


class Checkpoint(Struct):
    keys: list[bytes]
    values: list[bytes | None]  # None deletes the key
    summaries: list[StreamSummary]
    hypotheses: HypothesisChanges
    retired: list[str]  # these go first: a name may be among the summaries again


class Engine:
    """Decisions do not depend on how events are cut into calls, if no batch is cut.

    State moves on as events are decided. If the checkpoint that follows is not stored
    together with the decisions, throw the engine away and build another from the store.
    """

    def __init__(
        self, policies: Policies, limits: Limits, stored: Mapping[bytes, bytes] | None = None
    ) -> None:
        self._policies, self._limits = policies, limits
        streams = {stream.name: stream for stream in state_format.read_streams(stored or {})}
        self.streams = streams
        self._lives = Lives(stored or {})
        self.retired = self._lives.retired
        self.tests = sum(stream.procedure.tests for stream in streams.values())
        self._open = sum(len(stream.open_hypotheses()) for stream in streams.values())
        self._ids = IdMemory(lambda: [one.ids for one in streams.values()], limits.dedup_window)
        self._redos: dict[str, Redo] = {}
        # Since the last checkpoint:
        self._journal = Journal()
        self._followed: list[Decision] = []
        self._changed: list[Stream] = []
        self._changes: Changes = {}
        self._newly_retired: list[str] = []

    def decide(
        self,
        parsed: Sequence[Event | Refusal],
        sources: Iterable[Source],
        now: float,
        batches: Sequence[Hashable] | None = None,
    ) -> Outcome:
        """`batches` labels each event's batch. Without it, a batch is the tests of one record."""
        self._note_followed()
        events, refusals = split_refusals(parsed)
        p_values, faults = p_value_column(events)
        names, limits = [event.stream for event in events], self._limits
        ids = self._ids.look_up(names, cast(list[str], [event.id for event in events]))
        streams: list[Any] = list(map(self.streams.get, names))
        opened = [] if all(streams) else self._find_others(streams, events, faults, refusals)
        room = limits.max_open_hypotheses - self._open
        work = Work(
            events=events,
            sources=list(sources),
            streams=streams,
            numbers=column("q", [stream.number if stream else 0 for stream in streams]),
            p_values=p_values,
            faults=faults,
            labels=batches,
            ids=ids,
            refusals=refusals,
            decisions=[None] * len(events),
            now=now,
            window=limits.dedup_window,
            room=room,
            changed=self._changed,
            journal=self._journal,
        )
        for kind, rows in rows_by_kind(streams):
            kind.take(rows, work)
        for name in [name for name in opened if not self.streams[name].records]:
            del self.streams[name]  # its events were all dropped
        self._open += room - work.room
        self.tests += work.decided - work.looks + work.openings
        return work.outcome([name for name in opened if name in self.streams])

    def _find_others(
        self,
        streams: list[Stream | None],
        events: list[Event],
        faults: dict[int, Refusal],
        refusals: dict[int, Refusal],
    ) -> list[str]:
        """Begins the streams that are missing, or refuses their events. Returns the new names."""
        opened = []
        for row in [
            row for row, stream in enumerate(streams) if not stream and row not in refusals
        ]:
            name = events[row].stream
            if name not in self.streams:
                if refusal := self._begin(events[row], faults.get(row)):
                    refusals[row] = refusal
                    continue
                opened.append(name)
            streams[row] = self.streams[name]
        return opened

    def _begin(self, event: Event, fault: Refusal | None) -> Refusal | None:
        """A stream, and with it its policy, comes to exist only by an event that is tested."""
        name, most = event.stream, self._limits.max_streams
        policy = self._policies.for_stream(name)
        if self._lives.is_barred(name):
            detail = f"stream {excerpt(name)} was retired; `fdrstream state allow` starts it afresh"
            return Refusal(Reason.RETIRED_STREAM, detail)
        if refusal := against_opening(event, policy.procedure, fault):
            return refusal
        if len(self.streams) >= most:
            detail = f"stream {excerpt(name)} is new, and limits.max_streams is {most}"
            return Refusal(Reason.TOO_MANY_STREAMS, detail)
        self.streams[name] = stream_for(name, policy.start(), self._lives.current(name))
        return None

    def checkpoint(self) -> Checkpoint:
        """What has changed since the last call. Memory stays bounded only if this is called."""
        self._settle()
        changed, changes, retired = self._changed, self._changes, self._newly_retired
        self._changed, self._changes, self._newly_retired = [], {}, []
        hypotheses = state_format.write_streams(changed, self._limits.dedup_window, changes)
        summaries = [stream.summary() for stream in changed]
        return Checkpoint([*changes], [*changes.values()], summaries, hypotheses, retired)

    def skip_checkpoint(self) -> None:
        """In place of `checkpoint`, where nothing is ever stored or shown."""
        self._settle()
        for stream in self._changed:
            stream.ids.turn_pages(self._limits.dedup_window)
            stream.changed_hypotheses()
            stream.newly_found, stream.is_changed = [], False
        self._changed, self._changes = [], {}

    def _settle(self) -> None:
        self._note_followed()
        self._journal.hand_out(self._changed, self._changes)

    def _note_followed(self) -> None:
        if followed := self._followed:
            self._journal.add([self.streams[decision.stream] for decision in followed], followed)
            self._followed = []

    def records(self) -> dict[bytes, bytes]:
        """In place of `checkpoint`: the whole state, for a store that is empty."""
        self._settle()
        self._changed, self._changes, self._newly_retired = [], {}, []
        whole = state_format.write_whole([*self.streams.values()], self._limits.dedup_window)
        return whole | self._lives.records()

    def retire(self, name: str) -> None:
        """Forget a stream, and refuse its name until `allow`."""
        self._settle()
        if stream := self.streams.pop(name, None):
            self.tests -= stream.procedure.tests
            self._open -= len(stream.open_hypotheses())
            self._changed = [other for other in self._changed if other is not stream]
            self._redos.pop(name, None)
            self._newly_retired.append(name)
            state_format.delete_stream(stream, self._changes)
        self._lives.bar(name, stream, self._changes)

    def allow(self, name: str) -> None:
        """Let a retired name begin a new stream, with a new error budget."""
        self._lives.allow(name, self._changes)

    def remembers(self, name: str, test: str) -> float | None:
        """The evidence with which this id was tested, if that is within the window."""
        stream = self.streams.get(name)
        return self._ids.look_up([name], [test]).recall(0, stream.ids) if stream else None

    def knows(self, decision: Decision) -> bool:
        """Whether a published decision lies in this state's past."""
        name, life = decision.stream, decision.life or 1
        if 1 <= life < self._lives.current(name):
            return decision.serial <= self._lives.ended(name)[life - 1].records
        stream = self.streams.get(name)
        return bool(
            stream and life == self._lives.current(name) and following.has_made(stream, decision)
        )

    def follow(self, decision: Decision, now: float = 0.0) -> None:
        """Move on by a published decision. After a ValueError, throw the engine away."""
        name, life = decision.stream, decision.life or 1
        if name in self.streams and life > self._lives.current(name):
            self.retire(name)
        if life != self._lives.current(name):
            raise ValueError(
                f"life {life} of the stream has come where {self._lives.current(name)} is due"
            )
        self.allow(name)
        if (stream := self.streams.get(name)) is None:
            stream = stream_for(name, self._policies.for_stream(name).start(), life)
            self.streams[name] = stream
        tests, held = stream.procedure.tests, len(stream.open_hypotheses())
        redo = self._redos.setdefault(name, Redo(stream.procedure))
        self._followed += following.follow(stream, redo, decision, now)
        if len(self._followed) >= _FOLLOWED_AT_ONCE:
            self._settle()
        self.tests += stream.procedure.tests - tests
        self._open += len(stream.open_hypotheses()) - held
        stream.mark_changed(self._changed)
        self._ids.outdate()

    def unfinished_batches(self) -> list[str]:
        """Streams of which `follow` has been given only a part of a batch."""
        return [name for name, redo in self._redos.items() if redo.gathered]

    def summaries(self) -> list[StreamSummary]:
        return [stream.summary() for stream in self.streams.values()]

    def hypotheses(self) -> OpenHypotheses:
        return open_hypotheses(self.streams.values())

    def drifted(self) -> list[str]:
        """Streams whose frozen policy is not the one that the configuration would give them now."""
        differs: dict[tuple[int, int], bool] = {}  # by identity: comparing models is slow
        names = []
        for name, stream in self.streams.items():
            stored, configured = stream.procedure.policy, self._policies.for_stream(name)
            if (pair := (id(stored), id(configured))) not in differs:
                differs[pair] = stored.as_dict() != configured.as_dict()
            if differs[pair]:
                names.append(name)
        return names
