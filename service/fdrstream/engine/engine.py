"""The one place where a test is decided."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from fdrstream.config.policies import Policies
from fdrstream.config.settings import Limits
from fdrstream.engine.id_window import IdWindow
from fdrstream.engine.state_format import read_streams, write_streams
from fdrstream.engine.stream import RECENT_BYTES, RECENT_TEST, Stream, StreamSummary
from fdrstream.errors import excerpt
from fdrstream.events.records import (
    SCHEMA_VERSION,
    Decision,
    Event,
    FileSource,
    Reason,
    Refusal,
    TopicSource,
)
from fdrstream.procedures import REGISTRY


class Outcome(NamedTuple):
    """Every event of a batch is counted in exactly one of these."""

    decisions: list[Decision]
    refusals: list[tuple[int, Refusal]]  # with the event's position in the batch
    duplicates: int


class Checkpoint(NamedTuple):
    keys: list[bytes]
    values: list[bytes | None]
    summaries: list[StreamSummary]


class Engine:
    """A set of streams. Decisions do not depend on how events are cut into batches.

    State moves on as events are decided. If the checkpoint that follows is not stored
    together with the decisions, throw the engine away and build another from the store.
    """

    def __init__(
        self, policies: Policies, limits: Limits, stored: Mapping[bytes, bytes] | None = None
    ) -> None:
        self._policies = policies
        self._limits = limits
        self._changed: list[Stream] = []
        self.streams = read_streams(stored or {}, limits.dedup_window)
        self.tests = sum(stream.procedure.tests for stream in self.streams.values())

    def decide(
        self,
        events: Iterable[Event | Refusal],
        sources: Iterable[TopicSource | FileSource],
        now: float,
    ) -> Outcome:
        decisions: list[Decision] = []
        refusals: list[tuple[int, Refusal]] = []
        duplicates = 0
        streams, pack_recent = self.streams, RECENT_TEST.pack
        for row, (event, source) in enumerate(zip(events, sources, strict=True)):
            if isinstance(event, Refusal):
                refusals.append((row, event))
                continue
            stream = streams.get(event.stream) or self._open(event)
            if isinstance(stream, Refusal):
                refusals.append((row, stream))
                continue
            procedure = stream.procedure
            e_value = event.e_value if stream.takes_e_values else None
            evidence = e_value if stream.takes_e_values else event.p_value
            if evidence is None:
                refusals.append((row, _lacks_evidence(procedure.name)))
                continue

            name = str(event.id)
            has_room = procedure.tests < procedure.horizon
            earlier = stream.ids.recall_or_add(name, evidence, has_room) if name else None
            if earlier is not None or not has_room:
                if earlier == evidence:
                    duplicates += 1
                else:
                    refusals.append((row, _not_tested(stream, name, evidence, earlier)))
                continue

            p = evidence if e_value is None else procedure.as_p_value(e_value)
            level = procedure.level
            if discovery := procedure.step(p):
                stream.last_discovery_at = now
            stream.recent += pack_recent(procedure.tests, p, level)
            if not stream.changed:
                stream.changed = True
                self._changed.append(stream)
            decisions.append(
                Decision(
                    SCHEMA_VERSION,
                    stream.name,
                    name or str(source),
                    procedure.tests,
                    p,
                    level,
                    discovery,
                    procedure.discoveries,
                    procedure.level,
                    stream.procedure_name,
                    stream.alpha,
                    event.timestamp,
                    event.metadata,
                    source,
                    e_value,
                )
            )
        self.tests += len(decisions)
        return Outcome(decisions, refusals, duplicates)

    def _open(self, event: Event) -> Stream | Refusal:
        """A stream, and with it its policy, comes to exist only by an event that can be tested."""
        policy = self._policies.for_stream(event.stream)
        if getattr(event, REGISTRY[policy.procedure].evidence) is None:
            return _lacks_evidence(policy.procedure)
        if len(self.streams) >= self._limits.max_streams:
            return Refusal(
                Reason.TOO_MANY_STREAMS,
                f"stream {excerpt(event.stream)} is new, and limits.max_streams "
                f"({self._limits.max_streams}) is reached",
            )
        stream = Stream(event.stream, policy.start(), IdWindow(self._limits.dedup_window))
        self.streams[event.stream] = stream
        return stream

    def checkpoint(self) -> Checkpoint:
        """What has changed since the last call. Memory stays bounded only if this is called."""
        changed, self._changed = self._changed, []
        for stream in changed:
            stream.changed = False
            del stream.recent[:-RECENT_BYTES]
        return Checkpoint(*write_streams(changed), [stream.summary() for stream in changed])

    def summaries(self) -> list[StreamSummary]:
        return [stream.summary() for stream in self.streams.values()]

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


def _lacks_evidence(procedure: str) -> Refusal:
    field = REGISTRY[procedure].evidence
    return Refusal(Reason.MISSING_EVIDENCE, f"{field} is absent or empty, and {procedure} needs it")


def _not_tested(stream: Stream, name: str, evidence: float, earlier: float | None) -> Refusal:
    procedure = stream.procedure
    if earlier is None:
        detail = f"stream {excerpt(stream.name)} has reached its horizon of {procedure.horizon}"
        return Refusal(Reason.PAST_HORIZON, f"{detail} tests")
    return Refusal(
        Reason.CONFLICTING_ID,
        f"id {excerpt(name)} was already tested in stream {excerpt(stream.name)} with "
        f"{procedure.evidence} {earlier!r}, and now has {evidence!r}: a second look is not tested",
    )
