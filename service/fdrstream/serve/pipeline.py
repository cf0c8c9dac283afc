"""From fetched events to the contents of one transaction: decode, route, decide, checkpoint."""

import time
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import repeat

import msgspec

from fdrstream.config.settings import Settings
from fdrstream.events.decoding import Decoder, with_p_values
from fdrstream.events.records import Decision, Event, Refusal, TopicSource
from fdrstream.kafka_io.batches import Batch, Committed, Outgoing, Partition
from fdrstream.kafka_io.partitioning import Placement
from fdrstream.monitoring.board import Tally
from fdrstream.serve.dead_letters import dead_letters
from fdrstream.serve.inbox import Chunk, bundles
from fdrstream.serve.layout import Layout
from fdrstream.serve.shard import MANIFEST_KEY, Shard

_encode = msgspec.json.Encoder().encode


@dataclass
class Work:
    records: list[Outgoing] = field(default_factory=list)
    offsets: dict[Partition, Committed] = field(default_factory=dict)
    tally: Tally = field(default_factory=Tally)


class Pipeline:
    def __init__(self, settings: Settings, layout: Layout) -> None:
        self._kafka, self._layout = settings.kafka, layout
        self._decoder = Decoder(settings.field_mapping, layout.max_record_bytes)
        self._home_of = Placement(layout.homes)
        outputs = layout.topics[settings.kafka.output_topic].size
        self._output_of = None if outputs == layout.homes else Placement(outputs)

    def process(self, chunks: Iterable[Chunk], shards: dict[int, Shard]) -> Work:
        """The shards move on in memory, and are right only if the work is then committed."""
        work, touched = Work(), {}
        for partition, next_offset, batch in chunks:
            shard = shards[partition[1] % self._layout.homes]
            touched[shard.home] = shard
            events = self._decoder.parse(batch.keys, batch.values)
            batch, events = self._send_others_home(batch, events, partition[1], work)
            self._decide(batch, with_p_values(events), shard, work)
            shard.advance(partition, next_offset)
        return self.checkpoint(touched.values(), work)

    def checkpoint(self, shards: Iterable[Shard], work: Work) -> Work:
        for shard in shards:
            keys, values, work.tally.streams[shard.home] = shard.engine.checkpoint()
            manifest, offsets = shard.seal()
            keys.append(MANIFEST_KEY)
            values.append(manifest)
            work.records.append(Outgoing(self._kafka.state_topic, shard.home, keys, values))
            work.offsets |= offsets
            work.tally.positions[shard.home] = shard.positions()
        return work

    def _send_others_home(
        self, batch: Batch, events: list[Event | Refusal], here: int, work: Work
    ) -> tuple[Batch, list[Event | Refusal]]:
        home_of = self._home_of
        homes = [here if isinstance(e, Refusal) else home_of[e.stream] for e in events]
        if homes.count(here) == len(homes):
            return batch, events
        rows_of = _rows_by_partition(homes)
        staying = rows_of.pop(here, [])
        topic = self._kafka.repartition_topic
        for home, rows in rows_of.items():
            values = list(bundles(batch.pick(rows), self._layout.max_message_bytes[topic]))
            work.records.append(Outgoing(topic, home, [None] * len(values), values))
            work.tally.rerouted += len(rows)
        return batch.pick(staying), [events[row] for row in staying]

    def _decide(
        self, batch: Batch, events: list[Event | Refusal], shard: Shard, work: Work
    ) -> None:
        sources = map(TopicSource, repeat(batch.topic), repeat(batch.partition), batch.offsets)
        outcome = shard.engine.decide(events, sources, time.time())
        work.tally.add(outcome)
        for partition, decisions in self._by_output(outcome.decisions, shard.home).items():
            keys = [decision.stream.encode() for decision in decisions]
            values = list(map(_encode, decisions))
            work.records.append(Outgoing(self._kafka.output_topic, partition, keys, values))
        if outcome.refusals:
            topic = self._layout.topics[self._kafka.dead_letter_topic]
            work.records.append(
                dead_letters(
                    batch.pick([row for row, _ in outcome.refusals]),
                    [refusal for _, refusal in outcome.refusals],
                    topic.name,
                    batch.partition % topic.size,
                    self._layout.max_message_bytes[topic.name],
                )
            )

    def _by_output(self, decisions: list[Decision], home: int) -> dict[int, list[Decision]]:
        if (output_of := self._output_of) is None:
            return {home: decisions} if decisions else {}
        rows_of = _rows_by_partition([output_of[decision.stream] for decision in decisions])
        return {number: [decisions[row] for row in rows] for number, rows in rows_of.items()}


def _rows_by_partition(partitions: list[int]) -> dict[int, list[int]]:
    rows_of = defaultdict(list)
    for row, partition in enumerate(partitions):
        rows_of[partition].append(row)
    return rows_of
