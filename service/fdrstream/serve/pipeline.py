"""From fetched events to the contents of a transaction: decode, route, decide, checkpoint."""

import io
import time
from collections.abc import Callable, Iterable
from itertools import repeat

import msgspec

from fdrstream.config.settings import Settings
from fdrstream.events.decoding import Decoder, with_p_values
from fdrstream.events.records import Decision, Event, Refusal, TopicSource
from fdrstream.kafka_io.batches import Batch, Committed, Outgoing, Partition
from fdrstream.kafka_io.partitioning import Placement, rows_by_partition
from fdrstream.monitoring.board import Tally
from fdrstream.serve.dead_letters import dead_letters
from fdrstream.serve.inbox import Chunk, bundles
from fdrstream.serve.layout import Layout
from fdrstream.serve.shard import Shard
from fdrstream.state.bundles import Control
from fdrstream.state.manifest import MANIFEST_KEY

_encode_lines = msgspec.json.Encoder().encode_lines


class Pipeline:
    """`send` adds records to the open transaction."""

    def __init__(
        self, settings: Settings, layout: Layout, send: Callable[[Outgoing], None]
    ) -> None:
        self._kafka, self._layout, self._send = settings.kafka, layout, send
        self._decoder = Decoder(settings.field_mapping, layout.max_record_bytes)
        self._home_of = Placement(layout.homes)
        outputs = layout.topics[settings.kafka.output_topic].size
        self._output_of = None if outputs == layout.homes else Placement(outputs)

    def process(
        self, chunks: Iterable[Chunk], shards: dict[int, Shard], tally: Tally
    ) -> list[Shard]:
        """Returns the shards that moved on. They are right only if the transaction commits."""
        moved = {}
        for partition, next_offset, batch in chunks:
            shard = shards[partition[1] % self._layout.homes]
            if isinstance(batch, Control):
                getattr(shard.engine, batch.action)(batch.stream)
            elif batch is not None:
                events = self._decoder.parse(batch.keys, batch.values)
                batch, events = self._send_others_home(batch, events, partition[1], tally)
                self._decide(batch, with_p_values(events), shard, tally)
            shard.advance(partition, next_offset)
            moved[shard.home] = shard
        return list(moved.values())

    def checkpoint(self, shards: list[Shard], tally: Tally) -> dict[Partition, Committed]:
        """Returns the group offsets that go with the state."""
        offsets: dict[Partition, Committed] = {}
        for shard in shards:
            checkpoint = shard.engine.checkpoint()
            tally.note(shard.home, checkpoint)
            manifest, its_offsets = shard.seal()
            keys, values = [*checkpoint.keys, MANIFEST_KEY], [*checkpoint.values, manifest]
            self._send(Outgoing(self._kafka.state_topic, shard.home, keys, values))
            offsets |= its_offsets
            tally.positions[shard.home] = shard.positions()
        return offsets

    def _send_others_home(
        self, batch: Batch, events: list[Event | Refusal], here: int, tally: Tally
    ) -> tuple[Batch, list[Event | Refusal]]:
        home_of = self._home_of
        homes = [here if type(e) is Refusal else home_of[e.stream] for e in events]
        if homes.count(here) == len(homes):
            return batch, events
        rows_of = rows_by_partition(homes)
        staying = rows_of.pop(here, [])
        topic = self._kafka.repartition_topic
        for home, rows in rows_of.items():
            values = list(bundles(batch.pick(rows), self._layout.max_message_bytes[topic]))
            self._send(Outgoing(topic, home, [None] * len(values), values))
            tally.rerouted += len(rows)
        return batch.pick(staying), [events[row] for row in staying]

    def _decide(
        self, batch: Batch, events: list[Event | Refusal], shard: Shard, tally: Tally
    ) -> None:
        sources = map(TopicSource, repeat(batch.topic), repeat(batch.partition), batch.offsets)
        outcome = shard.engine.decide(events, sources, time.time())
        tally.add(outcome)
        for partition, decisions in self._by_output(outcome.decisions, shard.home).items():
            keys = [decision.stream.encode() for decision in decisions]
            # Faster than encoding one by one, and than `split`.
            values = list(map(bytes.rstrip, io.BytesIO(_encode_lines(decisions))))
            self._send(Outgoing(self._kafka.output_topic, partition, keys, values))
        if outcome.refusals:
            topic = self._layout.topics[self._kafka.dead_letter_topic]
            self._send(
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
        rows_of = rows_by_partition([output_of[decision.stream] for decision in decisions])
        return {number: [decisions[row] for row in rows] for number, rows in rows_of.items()}
