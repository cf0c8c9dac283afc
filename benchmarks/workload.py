"""Seeded events, and the decisions that they should give."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import msgspec
import numpy as np
from scipy import stats

import fdrstream

REAL_SHARE, EFFECT, ARM_SIZE = 0.1, 3.5, 10_000
_BLOCK = 100_000


@dataclass(frozen=True)
class Workload:
    events: int
    streams: int = 1000
    summaries: str = ""  # or "proportions", or "welch"
    looks: int = 0  # at each hypothesis, of a plan of ten
    encode: Callable[[dict], bytes] = msgspec.json.encode
    partitioner: str = "murmur2"  # "consistent" is librdkafka's own CRC32

    def blocks(self):
        """Lists of events as dicts, each with the p-values that they stand for."""
        random = np.random.default_rng(0)
        for start in range(0, self.events, _BLOCK):
            size = min(_BLOCK, self.events - start)
            z = random.standard_normal(size) + EFFECT * (random.random(size) < REAL_SHARE)
            streams = random.integers(self.streams, size=size).tolist()
            fields, p_values = self._evidence(z)
            events = [
                {"stream": f"stream-{stream}", "id": f"event-{start + row}", **evidence}
                for row, (stream, evidence) in enumerate(zip(streams, fields, strict=True))
            ]
            if self.looks:
                self._make_looks(events)
            yield (
                events,
                [e.get("p_value", p) for e, p in zip(events, p_values.tolist(), strict=True)],
            )

    def _make_looks(self, events):
        """Rounds of looks at the first hypotheses. None closes early, so none is dropped."""
        side_by_side = len(events) // self.looks
        for row, event in enumerate(events):
            day, first = row // side_by_side + 1, events[row % side_by_side]
            event |= {"stream": first["stream"], "id": first["id"], "progress": day / 10}
            if day < 10:
                event["p_value"] = 0.05 + 0.95 * event["p_value"]

    def _evidence(self, z):
        n, arms = ARM_SIZE, {"control_n": ARM_SIZE, "treatment_n": ARM_SIZE}
        if self.summaries == "proportions":
            wins = np.round(1000 + 42.4 * z).astype(int)
            pooled = (1000 + wins) / (2 * n)
            p = 2 * stats.norm.sf(np.abs(wins - 1000) / np.sqrt(2 * n * pooled * (1 - pooled)))
            arms["control_successes"] = 1000
            return [arms | {"treatment_successes": x} for x in wins.tolist()], p
        if self.summaries == "welch":
            means = np.round(10 + z * np.sqrt(13 / n), 6)
            p = stats.ttest_ind_from_stats(means, 3, n, 10, 2, n, equal_var=False).pvalue
            arms |= {"control_mean": 10.0, "control_variance": 4.0, "treatment_variance": 9.0}
            return [arms | {"treatment_mean": mean} for mean in means.tolist()], p
        p = 2 * stats.norm.sf(np.abs(z))
        return [{"p_value": value} for value in p.tolist()], p


class Seen(msgspec.Struct):
    stream: str
    id: str
    index: int
    level: float
    discovery: bool


class Digest:
    """Sums up a set of decisions, whatever their order."""

    def __init__(self):
        self.count = self.hashes = self.levels = 0

    def add(self, stream, name, index, level, discovery):
        self.count += 1
        self.hashes += hash((stream, name, index, discovery))
        self.levels += level

    def agrees_with(self, other):
        same = (self.count, self.hashes) == (other.count, other.hashes)
        return same and abs(self.levels / other.levels - 1) < 1e-9


@cache
def expected(workload, procedure):
    digest, streams = Digest(), {}
    policy = fdrstream.procedure(procedure).policy
    for events, p_values in workload.blocks():
        for event, p in zip(events, p_values, strict=True):
            name = event["stream"]
            stream = streams.get(name) or streams.setdefault(name, policy.start())
            if workload.looks:
                verdict = stream.look(event["id"], p, progress=event["progress"])
                digest.add(name, event["id"], verdict.index, verdict.level, verdict.discovery)
            else:
                level, discovery = stream.level, stream.step(p)
                digest.add(name, event["id"], stream.tests, level, discovery)
    return digest
