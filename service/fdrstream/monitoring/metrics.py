"""The catalogue of metrics. Names are public, and a test holds docs/metrics.md to them."""

from collections.abc import Callable, Iterable, Iterator, Mapping

import numpy as np
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector
from prometheus_client.core import GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from fdrstream.arrays import Floats
from fdrstream.engine.stream import StreamSummary
from fdrstream.events.records import Reason
from fdrstream.monitoring.homes import takes_looks

OUTCOMES = ("decided", "duplicate", "dead_letter", "rerouted")
SKIPPED = ("record", "item")
P_VALUE_BOUNDS = (0.001, 0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)

_STREAM_GAUGES: dict[str, tuple[str, Callable[[StreamSummary], float]]] = {
    "tests": ("Tests in the stream.", lambda s: s.tests),
    "discoveries": ("Discoveries in the stream.", lambda s: s.discoveries),
    "next_level": ("The level of the stream's next test.", lambda s: s.next_level),
    "estimated_fdp": (
        "The procedure's running bound, not the true share of false discoveries.",
        lambda s: s.estimated_fdp,
    ),
    "last_discovery_timestamp_seconds": (
        "When the stream's last discovery was decided, or 0.",
        lambda s: s.last_discovery_at or 0,
    ),
}
_INSTANCE_GAUGES = {
    "streams": "Streams that this instance owns.",
    "open_hypotheses": "Hypotheses in this instance's streams that await more looks.",
    "streams_not_exported": "Owned streams that have no series of their own.",
    "streams_with_changed_policy": "Owned streams whose frozen policy is not the configured one.",
}
_PARTITION_GAUGES = {
    "consumer_lag": "Records not yet decided.",
    "partition_stuck": "1 while an overdue transaction blocks read_committed consumers.",
}


class Metrics(Collector):
    """Counters of committed work. `gauges` gives the rest at each scrape."""

    def __init__(self, procedures: Iterable[str], gauges: Callable[[], Iterable[Metric]]) -> None:
        self.registry = registry = CollectorRegistry()

        def counter(name: str, text: str, label: str, values: Iterable[str]) -> Counter:
            made = Counter(f"fdrstream_{name}", text, [label], registry=registry)
            for value in values:  # a series that starts at 1 would hide its first increase
                made.labels(value)
            return made

        def total(name: str, text: str) -> Counter:
            return Counter(f"fdrstream_{name}", text, registry=registry)

        def seconds(name: str, text: str, buckets: tuple[float, ...]) -> Histogram:
            return Histogram(f"fdrstream_{name}", text, buckets=buckets, registry=registry)

        self.events = counter("events", "Events by outcome.", "outcome", OUTCOMES)
        self.tests = counter("tests", "Tests decided.", "procedure", procedures)
        self.discoveries = counter("discoveries", "Discoveries made.", "procedure", procedures)
        self.dead_letters = counter("dead_letters", "Dead letters by reason.", "reason", Reason)
        self.looks = total("looks", "Looks, starts and cancels that streams of looks took.")
        self.skipped = counter("skipped", "What the mapping says is no test.", "kind", SKIPPED)
        self.streams_opened = total("streams_opened", "Streams that had their first test.")
        self.failed_transactions = total("failed_transactions", "Commits that failed.")
        self.resent_commits = total("resent_commits", "Commits whose request was sent again.")
        self.throttled_seconds = total("throttled_seconds", "Waits that a quota imposed.")
        self.ready = Gauge("fdrstream_ready", "1 while /readyz answers 200.", registry=registry)
        self.commit_seconds = seconds(
            "commit_seconds", "Time to commit.", (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 2.5, 10)
        )
        self.restore_seconds = seconds(
            "restore_seconds", "Time to take over partitions.", (0.1, 0.5, 1, 2.5, 5, 10, 30, 120)
        )
        self._gauges = gauges
        self._p_values = (np.zeros(len(P_VALUE_BOUNDS), dtype=np.int64), 0.0)
        ProcessCollector(registry=registry)
        registry.register(self)

    def observe_p_values(self, p_values: list[Floats]) -> None:
        """A whole batch at once: `Histogram.observe` would cost more than the test itself."""
        values = np.concatenate([np.zeros(0), *p_values])
        counts = np.bincount(np.searchsorted(P_VALUE_BOUNDS, values), minlength=len(P_VALUE_BOUNDS))
        self._p_values = (self._p_values[0] + counts, self._p_values[1] + float(values.sum()))

    def collect(self) -> Iterator[Metric]:
        counts, total = self._p_values
        buckets = list(zip(map(str, P_VALUE_BOUNDS), counts.cumsum().tolist(), strict=True))
        buckets.append(("+Inf", buckets[-1][1]))
        yield HistogramMetricFamily("fdrstream_p_values", "P-values tested.", buckets, total)
        yield from self._gauges()


def stream_gauges(streams: list[StreamSummary]) -> Iterator[Metric]:
    for name, (text, read) in _STREAM_GAUGES.items():
        family = GaugeMetricFamily(f"fdrstream_stream_{name}", text, labels=["stream"])
        for stream in streams:
            family.add_metric([stream.stream], read(stream))
        yield family
    text = "Hypotheses in the stream that await more looks."
    family = GaugeMetricFamily("fdrstream_stream_open_hypotheses", text, labels=["stream"])
    for stream in filter(takes_looks, streams):
        family.add_metric([stream.stream], stream.open)
    yield family


def limit_gauge(shares: Mapping[str, float]) -> Metric:
    text = "The share of a limit that the fullest owned home has used."
    family = GaugeMetricFamily("fdrstream_limit_used_ratio", text, labels=["limit"])
    for limit, share in shares.items():
        family.add_metric([limit], share)
    return family


def instance_gauge(name: str, value: float) -> Metric:
    return GaugeMetricFamily(f"fdrstream_{name}", _INSTANCE_GAUGES[name], value)


def partition_gauge(name: str, values: Mapping[tuple[str, int], float]) -> Metric:
    labels = ["topic", "partition"]
    family = GaugeMetricFamily(f"fdrstream_{name}", _PARTITION_GAUGES[name], labels=labels)
    for (topic, number), value in sorted(values.items()):
        family.add_metric([topic, str(number)], value)
    return family
