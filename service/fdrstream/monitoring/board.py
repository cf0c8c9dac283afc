"""Committed facts about this instance's homes, posted by the loop and read by HTTP threads."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import groupby
from operator import attrgetter

from msgspec.structs import replace
from prometheus_client.core import Metric

from fdrstream.arrays import Floats
from fdrstream.config.policies import glob_matcher
from fdrstream.config.settings import Settings
from fdrstream.engine.engine import Checkpoint, Outcome
from fdrstream.engine.stream import StreamSummary
from fdrstream.events.records import Refusal
from fdrstream.monitoring.homes import HomeView
from fdrstream.monitoring.limits import shares_used, warn_of_limits
from fdrstream.monitoring.metrics import (
    Metrics,
    instance_gauge,
    limit_gauge,
    partition_gauge,
    stream_gauges,
)
from fdrstream.monitoring.naming import NameWatch
from fdrstream.monitoring.seldom import Seldom
from fdrstream.procedures.looks_hypothesis import Hypothesis

Offsets = dict[tuple[str, int], int]


@dataclass
class Tally:
    """What one transaction will have done."""

    p_values: list[Floats] = field(default_factory=list)
    refusals: list[Refusal] = field(default_factory=list)
    decided: int = 0
    looks: int = 0
    duplicates: int = 0
    rerouted: int = 0
    skipped_records: int = 0
    skipped_items: int = 0
    checkpoints: dict[int, Checkpoint] = field(default_factory=dict)  # by home
    positions: dict[int, Offsets] = field(default_factory=dict)  # by home

    def add(self, outcome: Outcome) -> None:
        self.p_values.append(outcome.p_values)
        self.decided += outcome.decided
        self.looks += outcome.looks
        self.refusals += [refusal for _, refusal in outcome.refusals]
        self.duplicates += outcome.duplicates

    def note(self, home: int, checkpoint: Checkpoint) -> None:
        # Its records take a kilobyte for each changed stream, and are of no use once sent.
        self.checkpoints[home] = replace(checkpoint, keys=[], values=[])


@dataclass
class _OwnHome(HomeView):
    whole: bool = False  # not yet at the commit that takes it over
    drifted: int = 0
    positions: Offsets = field(default_factory=dict)


class Board:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.home_count: int | None = None  # of the whole group, once a session knows
        self.ends: Offsets = {}
        self.stuck: dict[tuple[str, int], bool] = {}
        self._shards: dict[int, _OwnHome] = {}
        self._cap = settings.metrics.max_streams
        self._is_preferred = glob_matcher(settings.metrics.prefer)
        # Candidates for series of their own. First come, first kept, so that series do not churn.
        self._preferred: dict[str, None] = {}
        self._others: dict[str, None] = {}
        self._name_watch, self._seldom = NameWatch(), Seldom()
        self.metrics = Metrics(sorted(settings.policies.procedures()), self._gauges)

    def keep_only(self, homes: set[int]) -> None:
        self._shards = {home: view for home, view in self._shards.items() if home in homes}
        self._nominate_again()

    def show_shard(
        self,
        home: int,
        streams: list[StreamSummary],
        drifted: int,
        hypotheses: Mapping[str, Mapping[str, Hypothesis]] | None = None,
    ) -> None:
        view = _OwnHome({stream.stream: stream for stream in streams}, whole=True, drifted=drifted)
        for name, held in (hypotheses or {}).items():
            view.change_hypotheses(name, held)
        view.positions = self._shards.get(home, view).positions
        self._shards[home] = view
        for name in view.streams:
            self._nominate(name)
        warn_of_limits(home, view, self.settings.limits, self._seldom)
        for procedure in {stream.policy.procedure for stream in streams}:
            self.metrics.tests.labels(procedure)
            self.metrics.discoveries.labels(procedure)

    def _nominate_again(self) -> None:
        """Gives the places of streams that have gone to others."""
        self._preferred = dict.fromkeys(filter(self.stream, self._preferred))
        self._others = dict.fromkeys(filter(self.stream, self._others))
        for view in self._views():
            for name in view.streams:
                self._nominate(name)

    def _nominate(self, name: str) -> None:
        candidates = self._preferred if self._is_preferred(name) else self._others
        if len(candidates) < self._cap:
            candidates[name] = None

    def record(self, tally: Tally, seconds: float) -> None:
        metrics = self.metrics
        for home, checkpoint in tally.checkpoints.items():
            view = self._shards.setdefault(home, _OwnHome())
            view.positions = tally.positions[home]
            if checkpoint.retired:
                for name in checkpoint.retired:
                    view.forget(name)
                self._nominate_again()
            for name, changes in checkpoint.hypotheses.items():
                view.change_hypotheses(name, changes)
            self._replace(view.streams, checkpoint.summaries)
            warn_of_limits(home, view, self.settings.limits, self._seldom)
        for reason, count in Counter(refusal.reason for refusal in tally.refusals).items():
            metrics.dead_letters.labels(reason).inc(count)
        metrics.observe_p_values(tally.p_values)
        metrics.commit_seconds.observe(seconds)
        metrics.events.labels("rerouted").inc(tally.rerouted)
        metrics.events.labels("duplicate").inc(tally.duplicates)
        metrics.events.labels("dead_letter").inc(len(tally.refusals))
        metrics.looks.inc(tally.looks)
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

    def _views(self) -> list[_OwnHome]:
        return list(self._shards.values())

    def views(self) -> dict[int, HomeView]:
        return {home: view for home, view in self._shards.copy().items() if view.whole}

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

    def _gauges(self) -> Iterator[Metric]:
        names = [*self._preferred, *self._others][: self._cap]
        exported = list(filter(None, map(self.stream, names)))
        yield from stream_gauges(exported)
        yield instance_gauge("streams", self.stream_count())
        yield instance_gauge("streams_not_exported", self.stream_count() - len(exported))
        yield instance_gauge("streams_with_changed_policy", sum(v.drifted for v in self._views()))
        yield instance_gauge("open_hypotheses", sum(view.open_count for view in self._views()))
        yield limit_gauge(shares_used(self.views(), self.settings.limits))
        yield partition_gauge("consumer_lag", self.lag())
        yield partition_gauge("partition_stuck", self.stuck)
