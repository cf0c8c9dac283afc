"""The transaction loop.

A session is one set of clients and one copy of the state in memory. It ends at the first
error, and nothing of it is reused: the next session restores from Kafka. That one rule covers
refused commits, commits whose outcome is unknown, and clients left in a doubtful state.
"""

import logging
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing

from fdrstream.errors import excerpt
from fdrstream.events.registry.errors import RegistryUnavailable
from fdrstream.kafka_io.admin import Admin
from fdrstream.kafka_io.batches import BrokerError, Partition
from fdrstream.kafka_io.consumers import GroupMember, Membership
from fdrstream.monitoring.board import Tally
from fdrstream.serve.instance import Instance
from fdrstream.serve.layout import prepare_topics
from fdrstream.serve.pace import Backlog
from fdrstream.serve.pipeline import Pipeline
from fdrstream.serve.restore import Restorer
from fdrstream.serve.shard import Shard

log = logging.getLogger(__name__)
_RETRY_SECONDS = 1
# Until its transaction commits, a changed stream is held twice: as it is, and as it is shown.
_MOST_CHANGED_STREAMS = 30_000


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
        self._group = GroupMember(kafka, layout.homes, instance.remarks)
        clients.callback(self._group.close)
        self._pipeline = Pipeline(settings, layout, self._writer.send)
        self._shards: dict[int, Shard] = {}
        self._backlog = Backlog(kafka.repartition_topic, {})
        self._retry_at = 0.0

    def run(self) -> None:
        """Returns when asked to stop, or when the topics have changed."""
        owner: Membership | None = None
        while not self._instance.should_end_session():
            self._health.loop_turned(ready=owner is not None)
            if not (owner and self._backlog):
                # 1. Fetch, and note under which generation of the group.
                membership, fetch = self._group.poll()
                if membership != owner:
                    # After a rebalance: drop what was fetched, restore, and seek.
                    owner = membership and self._take_over(membership)
                elif owner:
                    self._backlog.add(fetch)
            if owner and self._backlog:
                if (delay := self._delay()) <= 0:
                    self._work(owner)
                elif self._group.idle(delay) == owner:
                    self._health.made_progress()  # a wait with a known cause is no stall
                else:
                    owner = None
            if owner and self._shards and (blocked := self._instance.probe.take_blocked()):
                # Kafka may have lost a marker. All that this writer has sent so far was
                # committed, so another commit marker there is right, and touches nothing else.
                self._transact(owner, lambda _: self._shards.values(), marking=blocked)

    def _transact(
        self,
        owner: Membership,
        decide: Callable[[Tally], Iterable[Shard]],
        marking: Iterable[Partition] = (),
    ) -> float:
        """Returns the seconds from when the broker had every record."""
        instance, tally = self._instance, Tally()
        try:
            self._writer.begin(marking)
            # 2. Decide, sending decisions, dead letters and rerouted events.
            shards = list(decide(tally))
            instance.dead_letter_limit.check(tally.refusals, started := time.monotonic())
            # 3. Send the state that follows from them.
            offsets = self._pipeline.checkpoint(shards, tally)
            self._writer.flush()
            flushed = time.monotonic()
            # 4. Commit it all with the offsets, under the generation noted in step 1.
            self._writer.commit(offsets, owner)
        except BrokerError:
            self._board.metrics.failed_transactions.inc()
            raise
        # 5. Only now may anyone be told.
        ended = time.monotonic()
        instance.committed(tally, ended - started)
        if self._writer.commit_was_resent:
            self._board.metrics.resent_commits.inc()
            log.warning("a commit was sent twice after a lost connection; a late copy is fenced")
        return ended - flushed

    def _work(self, owner: Membership) -> None:
        pace, remarks, started = self._instance.pace, self._instance.remarks, time.monotonic()
        try:
            ending = self._transact(owner, self._decide)
        except BrokerError:
            pace.failed(self._backlog.taken, remarks.throttled_since(started))
            raise
        self._health.failing = None
        now, throttled = time.monotonic(), remarks.throttled_since(started)
        pace.committed(self._backlog.taken, now - started, ending, throttled, now)

    def _decide(self, tally: Tally) -> Iterable[Shard]:
        moved = {}
        for chunk in self._backlog.take(self._instance.pace):
            home = chunk.partition[1] % self._layout.homes
            moved[home] = self._shards[home]
            try:
                self._pipeline.process([chunk], self._shards, tally)
            except RegistryUnavailable as error:
                # Nothing of this chunk has happened. What came before it is committed.
                self._backlog.put_back(chunk)
                self._instance.wait_for(str(error))
                self._retry_at = time.monotonic() + _RETRY_SECONDS
                break
            self._instance.wait_for(None)
            if min(tally.decided, self._board.stream_count()) > _MOST_CHANGED_STREAMS:
                break
        for shard in moved.values():
            shard.note_epochs(self._group.epochs)
        return moved.values()

    def _delay(self) -> float:
        """Seconds to wait before the next transaction, whose own time is limited."""
        throttled = self._instance.remarks.seconds_until_writable()
        return max(throttled, self._retry_at - time.monotonic())

    def _take_over(self, membership: Membership) -> Membership | None:
        self._health.waiting = None  # the records that it waited with may go to another instance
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
            self._transact(membership, lambda _: shards)
        epochs = {at: epoch for shard in shards for at, epoch in shard.epochs().items()}
        self._group.resume(positions, epochs)
        self._backlog = Backlog(self._instance.settings.kafka.repartition_topic, positions)
        if self._health.failing:
            ends = self._admin.offsets(positions, "stable")
            if all(ends[at] <= offset for at, offset in positions.items()):
                self._health.failing = None  # there is no work left to fail at
        self._announce(shards, time.monotonic() - started)
        return membership

    def _announce(self, shards: list[Shard], seconds: float) -> None:
        drifted = {shard.home: shard.engine.drifted() for shard in shards}
        for shard in shards:
            engine, changed = shard.engine, len(drifted[shard.home])
            self._board.show_shard(shard.home, engine.summaries(), changed, engine.hypotheses())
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
