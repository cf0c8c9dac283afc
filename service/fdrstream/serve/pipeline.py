"""From fetched events to the contents of a transaction: decode, route, decide, checkpoint."""

import time
from collections.abc import Callable, Iterable
from itertools import repeat

from fdrstream.config.settings import Settings
from fdrstream.events.decoded import Decoded
from fdrstream.events.records import TopicSource
from fdrstream.kafka_io.batches import Batch, Committed, Outgoing, Partition
from fdrstream.kafka_io.chunks import Chunk
from fdrstream.kafka_io.headers import Unpacking
from fdrstream.monitoring.board import Tally
from fdrstream.serve.dead_letters import DeadLetterWriter, Refused
from fdrstream.serve.decisions import DecisionWriter
from fdrstream.serve.layout import Layout
from fdrstream.serve.rerouting import Router
from fdrstream.serve.shard import Shard
from fdrstream.state.bundles import Control
from fdrstream.state.manifest import MANIFEST_KEY


class Pipeline:
    """`send` adds records to the open transaction."""

    def __init__(
        self, settings: Settings, layout: Layout, send: Callable[[Outgoing], None]
    ) -> None:
        kafka, mapping = settings.kafka, settings.field_mapping
        self._state_topic, self._homes, self._send = kafka.state_topic, layout.homes, send
        self._decoder = settings.decoder(layout.max_record_bytes)
        self._numbering = mapping.numbering
        transit = kafka.repartition_topic
        self._router = Router(
            layout.homes, transit, layout.max_message_bytes[transit], mapping, send
        )
        self._decisions = DecisionWriter(kafka.output_topic, layout, settings.headers.forward)
        self._dead_letters = DeadLetterWriter(kafka.dead_letter_topic, layout, settings.codecs)

    def process(
        self, chunks: Iterable[Chunk], shards: dict[int, Shard], tally: Tally
    ) -> list[Shard]:
        """Returns the shards that moved on. They are right only if the transaction commits."""
        moved = {}
        for chunk in chunks:
            shard, content = shards[chunk.partition[1] % self._homes], chunk.events
            if isinstance(content, Control):
                getattr(shard.engine, content.action)(content.stream)
            elif content is not None:
                decoded = self._decode(content, chunk)  # first, since a registry may be away
                staying = self._router.send_others_home(content, decoded, chunk.partition[1])
                tally.rerouted += len(decoded.events) - len(staying.events)
                tally.skipped_records += decoded.skipped_records
                tally.skipped_items += decoded.skipped_items
                self._decide(content, chunk, staying, shard, tally)
            shard.advance(chunk.partition, chunk.next_offset)
            moved[shard.home] = shard
        return list(moved.values())

    def checkpoint(self, shards: list[Shard], tally: Tally) -> dict[Partition, Committed]:
        """Returns the group offsets that go with the state."""
        offsets: dict[Partition, Committed] = {}
        for shard in shards:
            offsets |= self._store(shard, tally)
            tally.positions[shard.home] = shard.positions()
        return offsets

    def _store(self, shard: Shard, tally: Tally) -> dict[Partition, Committed]:
        checkpoint = shard.engine.checkpoint()
        tally.note(shard.home, checkpoint)
        manifest, offsets = shard.seal()
        keys, values = [*checkpoint.keys, MANIFEST_KEY], [*checkpoint.values, manifest]
        self._send(Outgoing(self._state_topic, shard.home, keys, values))
        return offsets

    def _decode(self, batch: Batch, chunk: Chunk) -> Decoded:
        headers = Unpacking(batch.headers) if batch.headers else None
        decoded = self._decoder.decode(batch.keys, batch.values, headers)
        if not chunk.picks:
            return decoded
        if chunk.numbering == self._numbering:
            return decoded.picked(chunk.picks)
        return decoded.picked(
            chunk.picks,
            f"it was counted among {chunk.numbering}, and the mapping now counts {self._numbering}",
        )

    def _decide(
        self, batch: Batch, chunk: Chunk, decoded: Decoded, shard: Shard, tally: Tally
    ) -> None:
        events, rows, items, _ = decoded
        offsets = batch.offsets if type(rows) is range else [batch.offsets[row] for row in rows]
        sources = map(TopicSource, repeat(batch.topic), repeat(batch.partition), offsets, items)
        outcome = shard.engine.decide(events, sources, time.time())
        tally.add(outcome)
        for outgoing in self._decisions.records(outcome.decisions, shard.home, batch):
            self._send(outgoing)
        if outcome.refusals:
            refused = []
            for at, refusal in outcome.refusals:
                was_picked = chunk.picks and chunk.picks[rows[at]]
                numbering = chunk.numbering if was_picked else self._numbering
                refused.append(Refused(rows[at], items[at], numbering, refusal))
            for outgoing in self._dead_letters.records(batch, refused):
                self._send(outgoing)
