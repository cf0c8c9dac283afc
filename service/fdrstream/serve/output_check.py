"""The latest published decisions, against the state that is about to go on from them."""

import logging
import math
from collections.abc import Callable, Iterator

import msgspec

from fdrstream.config.kafka import KafkaSettings
from fdrstream.errors import excerpt
from fdrstream.events.records import Decision
from fdrstream.kafka_io.admin import Admin
from fdrstream.kafka_io.batches import Batch, BrokerError, Partition
from fdrstream.kafka_io.partitioning import Placement
from fdrstream.serve.layout import Layout
from fdrstream.serve.shard import Shard
from fdrstream.serve.ways_on import REBUILD
from fdrstream.state.versions import DamagedState

log = logging.getLogger(__name__)
Offsets = dict[Partition, int]
# Offsets to look back, each time only where a home's latest decision is still to be found.
_GLANCE, _SEARCH = (256,), (256, 16_384, 1_000_000)
_decode = msgspec.json.Decoder(Decision).decode


class OutputCheck:
    """A state that knows its home's latest decision in each partition knows all before them."""

    def __init__(
        self,
        kafka: KafkaSettings,
        layout: Layout,
        admin: Admin,
        read: Callable[[Offsets, Offsets], Iterator[Batch]],
    ) -> None:
        self._kafka, self._admin, self._read = kafka, admin, read
        self._topic = layout.topics[kafka.output_topic]
        self._home_of, self._output_of = Placement(layout.homes), Placement(self._topic.size)
        # A home's streams reach only the partitions that equal it modulo this.
        self._period = math.gcd(layout.homes, self._topic.size)

    def check(self, shards: list[Shard], vouched: bool) -> None:
        """`vouched`: the group's offsets name the same commits as these states."""
        by_home, partitions = {shard.home: shard for shard in shards}, self._topic.partitions()
        try:
            ends = self._admin.offsets(partitions, "end")
        except BrokerError as error:
            if not vouched:
                raise
            # One partition without a leader need not stop every home.
            log.warning("%s; going on without a look at %s", error, self._topic.name)
            return
        # A routine restore does not wait for other homes' transactions, or for one that hangs.
        readable = self._admin.offsets(partitions, "stable") if vouched else ends
        latest = self._latest(by_home, readable, _GLANCE if vouched else _SEARCH)
        for (at, home), decision in latest.items():
            self._refuse_if_unknown(by_home[home], decision)
            if readable[at] >= ends[at] and self._output_of[decision.stream] == at[1]:
                self._warn_if_later_ones_are_gone(by_home[home], decision)

    def _latest(
        self, shards: dict[int, Shard], ends: Offsets, depths: tuple[int, ...]
    ) -> dict[tuple[Partition, int], Decision]:
        inputs = {self._kafka.input_topic}.union(*(s.manifest.inputs for s in shards.values()))
        starts, period = self._admin.offsets(ends, "start"), self._period
        latest: dict[tuple[Partition, int], Decision] = {}
        unread_to = {
            at: ends[at] for at in ends if any(at[1] % period == h % period for h in shards)
        }
        for depth in depths:
            since = {at: max(starts[at], ends[at] - depth) for at in unread_to}
            found = {}
            for batch in self._read(since, unread_to):
                for decision in _decisions(batch, inputs):
                    if (home := self._home_of[decision.stream]) in shards:
                        found[(batch.topic, batch.partition), home] = decision
            latest = found | latest
            unread_to = {
                at: since[at]
                for at in unread_to
                if any(at[1] % period == h % period and (at, h) not in latest for h in shards)
            }
        return latest

    def _refuse_if_unknown(self, shard: Shard, decision: Decision) -> None:
        if shard.engine.knows(decision):
            return
        kafka, stream = self._kafka, excerpt(decision.stream)
        if not shard.manifest.commits:
            raise DamagedState(
                f"{kafka.state_topic} has no state for partition {shard.home}, though "
                f"{kafka.output_topic} has decisions on its stream {stream}. {REBUILD}"
            )
        raise DamagedState(
            f"{kafka.output_topic} has decisions that the state does not know, such as test "
            f"{decision.index} of stream {stream}: {kafka.state_topic} partition {shard.home} is "
            f"an older copy or has lost records, and going on would repeat tests. {REBUILD}"
        )

    def _warn_if_later_ones_are_gone(self, shard: Shard, decision: Decision) -> None:
        stream = shard.engine.streams.get(decision.stream)
        summary = stream.summary() if stream else None
        if summary and summary.life == (decision.life or 1) and summary.records > decision.serial:
            log.warning(
                "%s ends at decision %d of stream %s, and the state has made %d: published "
                "decisions are gone, and are not made again. Run `fdrstream audit`",
                *(self._topic.name, decision.serial, excerpt(decision.stream), summary.records),
            )


def _decisions(batch: Batch, inputs: set[str]) -> Iterator[Decision]:
    for value in batch.values:
        try:
            decision = _decode(value or b"")
            if decision.source["topic"] in inputs:
                yield decision
        except (ValueError, TypeError, KeyError, RecursionError):
            continue  # someone else's record
