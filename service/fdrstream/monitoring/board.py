"""Committed facts, posted by the loop and read by HTTP threads.

There is no lock for a reader to hold: entries are replaced whole, and readers work on copies.
"""

import heapq
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby
from operator import attrgetter

from prometheus_client.core import Metric

from fdrstream.arrays import Floats
from fdrstream.config.policies import glob_matcher
from fdrstream.config.settings import Settings
from fdrstream.engine.engine import Checkpoint, Outcome
from fdrstream.engine.stream import StreamSummary
from fdrstream.events.records import Refusal
from fdrstream.monitoring.metrics import Metrics, instance_gauge, partition_gauge, stream_gauges
from fdrstream.monitoring.naming import NameWatch

Offsets = dict[tuple[str, int], int]


@dataclass
class Tally:
    """What one transaction will have done."""

    p_values: list[Floats] = field(default_factory=list)
    refusals: list[Refusal] = field(default_factory=list)
    decided: int = 0
    duplicates: int = 0
    rerouted: int = 0
    skipped_records: int = 0
    skipped_items: int = 0
    streams: dict[int, list[StreamSummary]] = field(default_factory=dict)  # changed, by home
    positions: dict[int, Offsets] = field(default_factory=dict)  # by home

    def add(self, outcome: Outcome) -> None:
        self.p_values.append(outcome.p_values)
        self.decided += len(outcome.decisions)
        self.refusals += [refusal for _, refusal in outcome.refusals]
        self.duplicates += outcome.duplicates

    def note(self, home: int, checkpoint: Checkpoint) -> None:
        self.streams[home] = checkpoint.summaries


@dataclass
class _ShardView:
    streams: dict[str, StreamSummary] = field(default_factory=dict)
    drifted: int = 0
    positions: Offsets = field(default_factory=dict)


class Board:
    def __init__(self, settings: Settings) -> None:
        self.group = settings.kafka.group
        self.home_count: int | None = None  # of the whole group, once a session knows
        self.ends: Offsets = {}
        self.stuck: dict[tuple[str, int], bool] = {}
        self._shards: dict[int, _ShardView] = {}
        self._cap = settings.metrics.max_streams
        self._is_preferred = glob_matcher(settings.metrics.prefer)
        # Candidates for series of their own. First come, first kept, so that series do not churn.
        self._preferred: dict[str, None] = {}
        self._others: dict[str, None] = {}
        self._name_watch = NameWatch()
        self.metrics = Metrics(sorted(settings.policies.procedures()), self._gauges)

    def keep_only(self, homes: set[int]) -> None:
        self._shards = {home: view for home, view in self._shards.items() if home in homes}
        self._preferred, self._others = {}, {}
        for view in self._views():
            for name in view.streams:
                self._nominate(name)

    def show_shard(self, home: int, streams: list[StreamSummary], drifted: int) -> None:
        view = self._shards.setdefault(home, _ShardView())
        view.streams, view.drifted = {stream.stream: stream for stream in streams}, drifted
        for name in view.streams:
            self._nominate(name)
        for procedure in {stream.policy.procedure for stream in streams}:
            self.metrics.tests.labels(procedure)
            self.metrics.discoveries.labels(procedure)

    def _nominate(self, name: str) -> None:
        candidates = self._preferred if self._is_preferred(name) else self._others
        if len(candidates) < self._cap:
            candidates[name] = None

    def record(self, tally: Tally, seconds: float) -> None:
        metrics = self.metrics
        for home, changed in tally.streams.items():
            view = self._shards.setdefault(home, _ShardView())
            view.positions = tally.positions[home]
            self._replace(view.streams, changed)
        for reason, count in Counter(refusal.reason for refusal in tally.refusals).items():
            metrics.dead_letters.labels(reason).inc(count)
        metrics.observe_p_values(tally.p_values)
        metrics.commit_seconds.observe(seconds)
        metrics.events.labels("rerouted").inc(tally.rerouted)
        metrics.events.labels("duplicate").inc(tally.duplicates)
        metrics.events.labels("dead_letter").inc(len(tally.refusals))
        metrics.skipped.labels("record").inc(tally.skipped_records)
        metrics.skipped.labels("item").inc(tally.skipped_items)
        metrics.events.labels("decided").inc(tally.decided)

    def _replace(self, streams: dict[str, StreamSummary], changed: list[StreamSummary]) -> None:
        """Counts what the streams gained. The inner loop runs per stream and commit."""
        opened: list[str] = []
        tests: dict[str, int] = defaultdict(int)
        discoveries: dict[str, int] = defaultdict(int)
        for procedure, run in groupby(changed, attrgetter("policy.procedure")):
            tested = found = 0
            for stream in run:
                if (before := streams.get(name := stream.stream)) is None:
                    opened.append(name)
                    tested += stream.tests
                    found += stream.discoveries
                else:
                    tested += stream.tests - before.tests
                    found += stream.discoveries - before.discoveries
                streams[name] = stream
            tests[procedure] += tested
            discoveries[procedure] += found
        for procedure, count in tests.items():
            self.metrics.tests.labels(procedure).inc(count)
            self.metrics.discoveries.labels(procedure).inc(discoveries[procedure])
        for name in opened:
            self._nominate(name)
        self.metrics.streams_opened.inc(len(opened))
        self._name_watch.note(opened, sum(tests.values()))

    def _views(self) -> list[_ShardView]:
        return list(self._shards.values())

    def homes(self) -> list[int]:
        return sorted(self._shards)

    def positions(self) -> Offsets:
        return {at: offset for view in self._views() for at, offset in view.positions.items()}

    def lag(self) -> Offsets:
        return {at: max(0, self.ends.get(at, 0) - done) for at, done in self.positions().items()}

    def stream_count(self) -> int:
        return sum(len(view.streams) for view in self._views())

    def stream(self, name: str) -> StreamSummary | None:
        return next(filter(None, (view.streams.get(name) for view in self._views())), None)

    def search(self, text: str, offset: int, limit: int) -> tuple[int, list[StreamSummary]]:
        """How many names contain `text`, and one page of those streams by name."""
        found: list[StreamSummary] = []
        for view in self._views():
            found += view.streams.values()
        if text := text.lower():
            found = [stream for stream in found if text in stream.stream.lower()]
        return len(found), heapq.nsmallest(offset + limit, found, key=attrgetter("stream"))[offset:]

    def _gauges(self) -> Iterator[Metric]:
        names = [*self._preferred, *self._others][: self._cap]
        exported = list(filter(None, map(self.stream, names)))
        yield from stream_gauges(exported)
        yield instance_gauge("streams", self.stream_count())
        yield instance_gauge("streams_not_exported", self.stream_count() - len(exported))
        yield instance_gauge("streams_with_changed_policy", sum(v.drifted for v in self._views()))
        yield partition_gauge("consumer_lag", self.lag())
        yield partition_gauge("partition_stuck", self.stuck)
