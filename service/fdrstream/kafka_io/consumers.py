"""Reading committed records: as a member of the group, or straight from a log."""

import math
import time
from bisect import bisect_left
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from kafka import ConsumerRebalanceListener, KafkaConsumer, TopicPartition, errors
from kafka.structs import MemberState

from fdrstream.config.kafka import KafkaSettings
from fdrstream.errors import Failure, UsageError
from fdrstream.kafka_io import internals
from fdrstream.kafka_io.assignor import HomeAssignor
from fdrstream.kafka_io.batches import (
    BATCH_RECORDS,
    Batch,
    BrokerError,
    Committed,
    Fetch,
    Partition,
)
from fdrstream.kafka_io.connection import connect, discard, longest_transaction_seconds
from fdrstream.kafka_io.fetch_size import FetchSize
from fdrstream.kafka_io.headers import pack_column
from fdrstream.kafka_io.remarks import Remarks

_POLL_MS = 250


class _Consumer:
    def __init__(self, settings: KafkaSettings, remarks: Remarks, **options: Any) -> None:
        self._settings, self._attempt = settings, remarks.attempt
        self._fast = settings.fast_path
        fetch_bytes = 16 << 20 if self._fast else 2 << 20  # about a second of work
        self._client = connect(
            KafkaConsumer,
            settings,
            isolation_level="read_committed",
            enable_auto_commit=False,
            allow_auto_create_topics=False,
            metrics_enabled=False,
            metadata_max_age_ms=30_000,
            # Bytes bound a poll. A cap on records would leave a busy partition out of the next
            # fetch, which then waits on the idle ones.
            max_poll_records=2**31,
            max_partition_fetch_bytes=fetch_bytes // 4,
            fetch_max_bytes=fetch_bytes,
            fetch_max_wait_ms=_POLL_MS,
            **options,
        )
        internals.adapt_consumer(self._client, self._fast)
        internals.overhear(self._client, remarks.hear)
        internals.overhear(self._client, FetchSize(self._client, settings).hear)

    def close(self) -> None:
        discard(lambda: self._client.close(autocommit=False, timeout_ms=2000))

    def _fetch(self, timeout_ms: int = _POLL_MS) -> Fetch:
        polled = self._client.poll(timeout_ms)
        reading = (self._client.assignment() - self._client.paused()) | polled.keys()
        positions = {tp: self._client.position(tp, timeout_ms=0) for tp in reading}
        if None in positions.values():
            raise BrokerError("lost the position in a partition")
        return Fetch({tp: self._unpack(tp, records) for tp, records in polled.items()}, positions)

    def _unpack(self, tp: Partition, records: list[Any]) -> Iterator[Batch]:
        if self._fast:
            with self._attempt(f"unpack records of {tp[0]} partition {tp[1]}"):
                for run in records:
                    yield from run.unpack(tp)
            return
        for start in range(0, len(records), BATCH_RECORDS):
            some = records[start : start + BATCH_RECORDS]
            columns = [r.offset for r in some], [r.key for r in some], [r.value for r in some]
            yield Batch(*tp, *columns, pack_column(r.headers for r in some))


class LogReader(_Consumer):
    """Reads ranges of partitions, outside any group. If `strict`, deleted records are an error."""

    def __init__(self, settings: KafkaSettings, strict: bool = False) -> None:
        super().__init__(settings, Remarks(), auto_offset_reset="none" if strict else "earliest")

    def read(
        self,
        starts: dict[Partition, int],
        ends: dict[Partition, int],
        between_polls: Callable[[], None] = lambda: None,
    ) -> Iterator[Batch]:
        """Committed records below `ends`. Waits for open transactions that stand in the way."""
        at = {TopicPartition(*tp): start for tp, start in starts.items() if start < ends[tp]}
        if not at:
            return
        with self._attempt("read a topic"):
            self._client.assign(list(at))
            self._client.resume(*at)
            for tp, start in at.items():
                self._client.seek(tp, start)
        moved_at = time.monotonic()
        while at:
            between_polls()
            with self._attempt(f"read {next(iter(at)).topic}"):
                # Markers move the position but do not end a poll, so keep it short.
                batches, positions = self._fetch(20)
            for tp, fetched in batches.items():
                for batch in fetched:
                    yield batch.cut(0, bisect_left(batch.offsets, ends[tp]))
            for tp in [tp for tp in at if positions.get(tp, -1) > at[tp]]:
                moved_at, at[tp] = time.monotonic(), positions[tp]
                if at[tp] >= ends[tp]:
                    self._client.pause(tp)
                    del at[tp]
            if time.monotonic() - moved_at > self._settings.stall_timeout_ms / 1000:
                (topic, number), offset = next(iter(at.items()))
                with self._attempt("read a topic"):
                    raise BrokerError(
                        f"cannot read {topic} partition {number} past offset {offset}: the broker "
                        "is away, or a transaction is open there, which `fdrstream repair` shows"
                    )


class Membership(NamedTuple):
    """Proof of ownership, taken right after a poll. The broker refuses it once it is stale."""

    metadata: Any
    partitions: frozenset[Partition]
    assignments: int  # a member can be assigned again within one generation


class _Listener(ConsumerRebalanceListener):  # type: ignore[misc]
    """Runs on the library's I/O thread, so it must not block."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self.assigned: frozenset[Partition] | None = None
        self.assignments = 0

    def on_partitions_revoked(self, revoked: object) -> None:
        self.assigned = None

    def on_partitions_assigned(self, assigned: set[Any]) -> None:
        self._client.pause(*assigned)
        for tp in assigned:
            self._client.seek(tp, 0)  # a stand-in until `resume`, so that no offset is looked up
        self.assignments += 1
        self.assigned = frozenset(assigned)


class GroupMember(_Consumer):
    """After every rebalance all partitions are paused, until `resume` says where to read."""

    def __init__(self, settings: KafkaSettings, homes: int, remarks: Remarks | None = None) -> None:
        super().__init__(
            settings,
            remarks or Remarks(),
            group_id=settings.group,
            auto_offset_reset="none",
            partition_assignment_strategy=[HomeAssignor(homes, settings.repartition_topic)],
            session_timeout_ms=settings.session_timeout_ms,
            heartbeat_interval_ms=min(1000, settings.session_timeout_ms // 4),
            max_poll_interval_ms=max(settings.stall_timeout_ms, settings.session_timeout_ms),
        )
        self.epochs: dict[Partition, int] = {}  # of the leaders, at the positions last polled
        self._positions: dict[Partition, int] = {}
        self._listener = _Listener(self._client)
        self._unstable_since: float | None = None
        topics = [settings.input_topic, settings.repartition_topic]
        with self._attempt("join the group"):
            self._client.subscribe(topics, listener=self._listener)
            self._client.topics()  # an assignment made without metadata would have to be redone

    def poll(self, timeout_ms: int = _POLL_MS) -> tuple[Membership | None, Fetch]:
        """No membership means a rebalance. Do nothing then but poll, or the join may be redone."""
        with self._attempt(f"read the input as group {self._settings.group}"):
            try:
                fetch = self._fetch(timeout_ms)
            except errors.InvalidSessionTimeoutError:
                raise UsageError(
                    "the broker does not allow this kafka.session_timeout_ms"
                ) from None
            except errors.InconsistentGroupProtocolError:
                raise Failure(
                    f"another program is using the consumer group {self._settings.group}. Give "
                    "that program another group id or, if fdrstream has never run under this "
                    "name, set another kafka.group"
                ) from None
            if (membership := self._membership()) is not None:
                self._follow_epochs(fetch.positions)
        return membership, fetch

    def idle(self, seconds: float) -> Membership | None:
        """Stays in the group without reading."""
        with self._attempt("pause"):
            assignments = self._listener.assignments
            reading = self._client.assignment() - self._client.paused()
            self._client.pause(*reading)
            membership = self.poll(min(_POLL_MS, math.ceil(seconds * 1000)))[0]
            if membership and membership.assignments == assignments:
                self._client.resume(*reading)
        return membership

    def _follow_epochs(self, positions: dict[Partition, int]) -> None:
        """The library forgets a position's epoch at an empty fetch, and so misses truncations."""
        moved = [at for at, offset in positions.items() if offset != self._positions.get(at)]
        now = {at: internals.epoch_at_position(self._client, at) for at in moved}
        over = {at: self.epochs[at] for at in moved if self.epochs.get(at, now[at]) != now[at]}
        for (topic, number), end in self.epoch_ends(over).items():
            if end < self._positions[topic, number]:
                raise BrokerError(f"{topic} partition {number} was truncated")
        for at, epoch in now.items():
            self._positions[at] = positions[at]
            if epoch is None:
                self.epochs.pop(at, None)
            else:
                self.epochs[at] = epoch

    def epoch_ends(self, epochs: dict[Partition, int]) -> dict[Partition, int]:
        """The offset at which each leader epoch ends in the log as it is now. -1: it has none."""
        with self._attempt("look for truncated input"):
            return internals.epoch_ends(self._client, epochs)

    def _membership(self) -> Membership | None:
        # A dropped member has generation -1, which the broker would accept without any check.
        metadata, partitions = self._client.group_metadata(), self._listener.assigned
        stable = metadata.generation_id > 0 and metadata.state == MemberState.STABLE
        if stable and partitions is not None:
            self._unstable_since = None
            return Membership(metadata, partitions, self._listener.assignments)
        now = time.monotonic()
        self._unstable_since = self._unstable_since or now
        if now - self._unstable_since > 3 * self._settings.session_timeout_ms / 1000:
            raise BrokerError("the group did not settle within three session timeouts")
        return None

    def committed(
        self, partition: Partition, while_waiting: Callable[[], None]
    ) -> Committed | None:
        """Returns only when no transaction that carries this partition's offset is pending."""
        deadline = time.monotonic() + longest_transaction_seconds(self._settings)
        while time.monotonic() < deadline:
            with self._attempt("read the group's offsets"), suppress(errors.KafkaTimeoutError):
                # The first answer may be left over from an earlier call that timed out.
                for _ in range(2):
                    found = self._client.committed(TopicPartition(*partition), True, 1000)
                return Committed(found.offset, found.metadata or "") if found else None
            while_waiting()
        raise BrokerError(
            f"the offsets of group {self._settings.group} are held by a transaction that does "
            "not end, or Kafka is away. `fdrstream repair` lists transactions that hang, and "
            "`fdrstream repair --apply` ends them"
        )

    def resume(
        self, positions: dict[Partition, int], epochs: dict[Partition, int] | None = None
    ) -> None:
        self._positions, self.epochs = dict(positions), dict(epochs or {})
        with self._attempt("seek"):
            for partition, offset in positions.items():
                self._client.seek(TopicPartition(*partition), offset)
                self._client.resume(TopicPartition(*partition))
