"""The one place where a test is decided."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from fdrstream.arrays import Floats
from fdrstream.config.policies import Policies
from fdrstream.config.settings import Limits
from fdrstream.engine.history import History
from fdrstream.engine.id_log import IdLog
from fdrstream.engine.state_format import read_streams, write_streams
from fdrstream.engine.stream import Stream, StreamSummary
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
    p_values: Floats  # those of the decisions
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
        self._numbered = read_streams(stored or {})
        self._history = History(self._numbered, limits.dedup_window)
        self.streams = {stream.name: stream for stream in self._numbered}
        self.tests = sum(stream.procedure.tests for stream in self._numbered)

    def decide(
        self,
        events: Sequence[Event | Refusal],
        sources: Iterable[TopicSource | FileSource],
        now: float,
    ) -> Outcome:
        decisions: list[Decision] = []
        numbers: list[int] = []
        untested: dict[int, Refusal | None] = {}  # None: a duplicate
        find = self.streams.get
        for event, source, flagged in zip(
            events, sources, self._history.begin(events), strict=True
        ):
            if type(event) is Refusal:
                untested[len(decisions) + len(untested)] = event
                continue
            stream, p, e_value = find(event.stream), event.p_value, None
            if flagged or p is None or not stream or stream.procedure.tests >= stream.routine_tests:
                row = len(decisions) + len(untested)
                admitted = self._admit(event, row, flagged)
                if not isinstance(admitted, tuple):
                    untested[row] = admitted
                    continue
                stream, p, e_value = admitted
            procedure = stream.procedure
            level = procedure.level
            if discovery := procedure.step(p):
                stream.last_discovery_at = now
            numbers.append(stream.number)
            decisions.append(
                Decision(
                    SCHEMA_VERSION,
                    event.stream,
                    event.id or str(source),  # type: ignore[arg-type]  # decoded ids are text
                    procedure.tests,
                    p,
                    level,
                    discovery,
                    procedure.discoveries,
                    procedure.level,
                    stream.procedure_name,
                    procedure.alpha,
                    event.timestamp,
                    event.metadata,
                    source,
                    e_value,
                )
            )
        p_values = self._history.end(list(untested), numbers, decisions)
        self.tests += len(decisions)
        refusals = [(row, refusal) for row, refusal in untested.items() if refusal]
        return Outcome(decisions, p_values, refusals, len(untested) - len(refusals))

    def _admit(
        self, event: Event, row: int, may_repeat: bool
    ) -> tuple[Stream, float, float | None] | Refusal | None:
        """The stream, p-value and e-value to test; or why not; or None for a duplicate."""
        stream = self.streams.get(event.stream)
        policy = stream.procedure.policy if stream else self._policies.for_stream(event.stream)
        field = REGISTRY[policy.procedure].evidence
        if (evidence := getattr(event, field)) is None:
            detail = f"{field} is absent or empty, and {policy.procedure} needs it"
            return Refusal(Reason.MISSING_EVIDENCE, detail)
        # A stream, and with it its policy, comes to exist only by an event that is tested.
        if stream is None:
            if len(self.streams) >= (most := self._limits.max_streams):
                detail = f"stream {excerpt(event.stream)} is new, and limits.max_streams is {most}"
                return Refusal(Reason.TOO_MANY_STREAMS, detail)
            stream = Stream(event.stream, len(self._numbered), policy.start(), IdLog())
            self._numbered.append(stream)
            self.streams[stream.name] = stream
        procedure = stream.procedure
        if may_repeat and (earlier := self._history.recall(row, stream)) is not None:
            return None if earlier == evidence else _second_look(event, field, earlier)
        if procedure.tests >= procedure.horizon:
            detail = f"stream {excerpt(stream.name)} has used its horizon of {policy.horizon} tests"
            return Refusal(Reason.PAST_HORIZON, detail)
        if may_repeat:
            self._history.note(row, procedure.tests + 1, evidence)
        return stream, procedure.as_p_value(evidence), evidence if field == "e_value" else None

    def checkpoint(self) -> Checkpoint:
        """What has changed since the last call. Memory stays bounded only if this is called."""
        changed = self._history.settle()
        keys, values = write_streams(changed, self._limits.dedup_window)
        return Checkpoint(keys, values, [stream.summary() for stream in changed])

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


def _second_look(event: Event, field: str, earlier: float) -> Refusal:
    return Refusal(
        Reason.CONFLICTING_ID,
        f"id {excerpt(event.id)} was already tested in stream {excerpt(event.stream)} with {field} "
        f"{earlier!r}, and now has {getattr(event, field)!r}: a second look is not tested",
    )
