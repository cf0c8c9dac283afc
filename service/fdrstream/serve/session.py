"""The transaction loop.

A session is one set of clients and one copy of the state in memory. It ends at the first
error, and nothing of it is reused: the next session restores from Kafka. That one rule covers
refused commits, commits whose outcome is unknown, and clients left in a doubtful state.
"""

import logging
import time
from collections.abc import Iterable
from contextlib import ExitStack, closing

from fdrstream.errors import excerpt
from fdrstream.kafka_io.admin import Admin
from fdrstream.kafka_io.batches import BrokerError, Partition
from fdrstream.kafka_io.consumers import GroupMember, Membership
from fdrstream.monitoring.board import Tally
from fdrstream.serve.inbox import Chunk, Inbox
from fdrstream.serve.instance import Instance
from fdrstream.serve.layout import prepare_topics
from fdrstream.serve.pipeline import Pipeline
from fdrstream.serve.restore import Restorer
from fdrstream.serve.shard import Shard

log = logging.getLogger(__name__)


class _Interrupted(Exception):
    """A restore is no longer wanted."""


class Session:
    def __init__(self, instance: Instance, clients: ExitStack) -> None:
        settings, kafka = instance.settings, instance.settings.kafka
        self._instance, self._board, self._health = instance, instance.board, instance.health
        self._admin = clients.enter_context(closing(Admin(kafka)))
        self._health.broker_answered()
        self._layout = layout = prepare_topics(self._admin, settings)
        instance.probe.expect(layout.topics)
        self._board.home_count = layout.homes
        self._writer = clients.enter_context(closing(instance.new_writer(layout.max_message_bytes)))
        self._group = clients.enter_context(closing(GroupMember(kafka, layout.homes)))
        self._pipeline = Pipeline(settings, layout, self._writer.send)
        self._shards: dict[int, Shard] = {}
        self._inbox = Inbox(kafka.repartition_topic)
        self._seconds_per_transaction = min(1, kafka.transaction_timeout_ms / 8000)

    def run(self) -> None:
        """Returns when asked to stop, or when the topics have changed."""
        owner: Membership | None = None
        while not self._instance.should_end_session():
            self._health.loop_turned(ready=owner is not None)
            if not self._inbox:
                # 1. Fetch, and note under which generation of the group.
                membership, fetch = self._group.poll()
                if membership != owner:
                    # After a rebalance: drop what was fetched, restore, and seek.
                    owner = membership and self._take_over(membership)
                elif owner:
                    self._inbox.add(fetch)
            if owner and self._inbox:
                self._transact(owner, self._inbox.take(self._seconds_per_transaction))
            if owner and self._shards and (blocked := self._instance.probe.take_blocked()):
                # Kafka may have lost a marker. All that this writer has sent so far was
                # committed, so another commit marker there is right, and touches nothing else.
                self._transact(owner, chunks=(), also=self._shards.values(), marking=blocked)

    def _transact(
        self,
        owner: Membership,
        chunks: Iterable[Chunk],
        also: Iterable[Shard] = (),
        marking: Iterable[Partition] = (),
    ) -> None:
        instance, tally = self._instance, Tally()
        try:
            self._writer.begin(marking)
            # 2. Decide, sending decisions, dead letters and rerouted events.
            shards = [*also, *self._pipeline.process(chunks, self._shards, tally)]
            instance.dead_letter_limit.check(tally.refusals, started := time.monotonic())
            # 3. Send the state that follows from them.
            offsets = self._pipeline.checkpoint(shards, tally)
            # 4. Commit it all with the offsets, under the generation noted in step 1.
            self._writer.commit(offsets, owner)
        except BrokerError:
            self._board.metrics.failed_transactions.inc()
            raise
        # 5. Only now may anyone be told.
        instance.committed(tally, time.monotonic() - started)

    def _take_over(self, membership: Membership) -> Membership | None:
        self._health.loop_turned(ready=False)
        started = time.monotonic()

        def keep_alive() -> None:
            self._health.loop_turned(ready=False)
            if self._instance.should_end_session() or self._group.poll(1)[0] != membership:
                raise _Interrupted

        restorer = Restorer(
            self._instance.settings,
            self._layout,
            self._admin,
            self._group,
            keep_alive,
            self._health.made_progress,
        )
        self._board.keep_only({number % self._layout.homes for _, number in membership.partitions})
        try:
            self._shards = restorer.take_over(membership.partitions, self._shards)
        except _Interrupted:
            return None
        shards = list(self._shards.values())
        positions = {at: offset for shard in shards for at, offset in shard.positions().items()}
        if shards:
            # Proves ownership, and puts the group's offsets back where the state says they are.
            self._transact(membership, chunks=(), also=shards)
        self._group.resume(positions)
        self._inbox.start_at(positions)
        self._announce(shards, time.monotonic() - started)
        return membership

    def _announce(self, shards: list[Shard], seconds: float) -> None:
        drifted = {shard.home: shard.engine.drifted() for shard in shards}
        for shard in shards:
            self._board.show_shard(shard.home, shard.engine.summaries(), len(drifted[shard.home]))
        self._board.metrics.restore_seconds.observe(seconds)
        streams = sum(len(shard.engine.streams) for shard in shards)
        log.info("ready: partitions %s, %d streams, in %.2f s", list(drifted), streams, seconds)
        if names := [name for names in drifted.values() for name in names]:
            log.warning(
                "%d streams keep the policy of their first test, which differs from the "
                "configuration: %s",
                len(names),
                ", ".join(map(excerpt, names[:5])),
            )
