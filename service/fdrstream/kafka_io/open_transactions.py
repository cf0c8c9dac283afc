"""What partitions and coordinators know of open transactions, and ending one (KIP-664)."""

import uuid
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import NamedTuple

from kafka import KafkaConsumer, TopicPartition, errors
from kafka import admin as acl
from kafka.protocol.producer.transaction import WriteTxnMarkersRequest

from fdrstream.errors import Failure
from fdrstream.kafka_io import internals
from fdrstream.kafka_io.admin import Admin
from fdrstream.kafka_io.batches import BrokerError, Partition
from fdrstream.kafka_io.connection import attempt, connect

OFFSETS_TOPIC = "__consumer_offsets"
_COORDINATORS_TOPIC = "__transaction_state"


class OpenTransaction(NamedTuple):
    """As one partition sees it."""

    partition: Partition
    start: int
    producer: int
    epoch: int
    last_sequence: int
    coordinator_epoch: int


class Producer(NamedTuple):
    """As its coordinator sees it. `state` is that of its latest transaction, in Kafka's words."""

    name: str
    epoch: int
    state: str
    started_ms: int
    partitions: frozenset[Partition]


def java_hash(text: str) -> int:
    """`String.hashCode`, without its sign, of ASCII text."""
    value = 0
    for byte in text.encode():
        value = (31 * value + byte) % 2**32
    return min(value, 2**32 - value) % 2**31


@contextmanager
def _asking(action: str) -> Iterator[None]:
    with attempt(action):
        try:
            yield
        except (errors.IncompatibleBrokerVersion, errors.UnsupportedVersionError):
            raise Failure(
                "only from Kafka 3.0 can a broker tell a hanging transaction from a live one"
            ) from None


class TransactionAdmin(Admin):
    def offsets_partition(self) -> Partition | None:
        """Where Kafka keeps the group's offsets, beside those of other groups."""
        topic = self.topics([OFFSETS_TOPIC]).get(OFFSETS_TOPIC)
        return (OFFSETS_TOPIC, java_hash(self.settings.group) % topic.size) if topic else None

    def open_transactions(self, partitions: list[Partition]) -> set[OpenTransaction]:
        with _asking("describe producers"):
            found = self._client.describe_producers([TopicPartition(*at) for at in partitions])
        return {
            OpenTransaction(
                (at.topic, at.partition),
                it.current_transaction_start_offset,
                *(it.producer_id, it.producer_epoch, it.last_sequence, it.coordinator_epoch),
            )
            for at, state in found.items()
            for it in state.active_producers
            if it.current_transaction_start_offset >= 0
        }

    def producers(self, ids: set[int]) -> dict[int, Producer]:
        """Leaves out those that this user may not describe, as if they were unknown."""
        if not ids:
            return {}
        with _asking("describe transactions"):
            listed = self._client.list_transactions(self._coordinators(), list(ids))
            names = {it.transactional_id for some in listed.values() for it in some}
            described = self._client.describe_transactions(names)
        return {
            it.producer_id: Producer(
                *(name, it.producer_epoch, it.state.value, it.transaction_start_time_ms),
                frozenset(it.topic_partitions),
            )
            for name, it in described.items()
        }

    def _leaders(self, topic: str) -> dict[int, int]:
        [described] = self._client.describe_topics([topic])
        if described["error_code"]:
            raise errors.for_code(described["error_code"])(topic)
        leaders = {it["partition_index"]: it["leader_id"] for it in described["partitions"]}
        if min(leaders.values()) < 0:
            raise BrokerError(f"a partition of {topic} has no leader: bring its broker back first")
        return leaders

    def _coordinators(self) -> list[int]:
        return sorted(set(self._leaders(_COORDINATORS_TOPIC).values()))

    def sees_every_producer(self) -> bool:
        """Whether no ACL can hide a transactional id from this user."""
        ids = acl.ResourcePatternFilter(
            acl.ResourceType.TRANSACTIONAL_ID, None, acl.ACLResourcePatternType.ANY
        )
        denials = acl.ACLFilter(None, None, acl.ACLOperation.ANY, acl.ACLPermissionType.DENY, ids)
        with attempt("look for hidden transactions"):
            try:
                if self._client.describe_acls(denials)[0]:
                    return False
                self._client.describe_transactions([uuid.uuid4().hex])
            except (errors.SecurityDisabledError, errors.TransactionalIdNotFoundError):
                return True
            except errors.AuthorizationError:
                pass
        return False

    def offset_notes(self) -> dict[Partition, str]:
        """What the group's committed offsets carry. It does not wait for pending ones."""
        group = self.settings.group
        with attempt("read the group's offsets"):
            offsets = self._client.list_group_offsets({group: None})[group]
        return {at: offset.metadata or "" for at, offset in offsets.items()}

    def offsets_are_pending(self, partitions: list[Partition]) -> bool:
        options = {"group_id": self.settings.group, "isolation_level": "read_committed"}
        reader = connect(KafkaConsumer, self.settings, enable_auto_commit=False, **options)
        with attempt("read the group's offsets"), closing(reader):
            try:
                for at in partitions:
                    reader.committed(
                        TopicPartition(*at), timeout_ms=self.settings.connect_timeout_ms
                    )
            except errors.KafkaTimeoutError:
                return True
        return False

    def raw_records(self, at: Partition, start: int) -> Iterator[tuple[bytes | None, bytes | None]]:
        """Keys and values from `start` to the present end: committed, aborted and open alike."""
        end, tp = self.offsets([at], "end")[at], TopicPartition(*at)
        options = {"auto_offset_reset": "none", "allow_auto_create_topics": False}
        reader = connect(KafkaConsumer, self.settings, enable_auto_commit=False, **options)
        with attempt(f"read {tp.topic}"), closing(reader):
            reader.assign([tp])
            reader.seek(tp, start)
            idle_ms = 0
            while (position := reader.position(tp)) < end:
                for record in reader.poll(200).get(tp, []):
                    yield record.key, record.value
                idle_ms = 0 if reader.position(tp) > position else idle_ms + 200
                if idle_ms > self.settings.stall_timeout_ms:
                    raise TimeoutError(f"no answer at offset {position}")

    def end(self, transaction: OpenTransaction, commit: bool) -> None:
        """Writes the missing marker. It is refused if the producer has since used a later epoch."""
        topic, number = transaction.partition
        marker = WriteTxnMarkersRequest.WritableTxnMarker(
            producer_id=transaction.producer,
            producer_epoch=transaction.epoch,
            transaction_result=commit,
            topics=[(topic, [number])],
            coordinator_epoch=max(transaction.coordinator_epoch, 0),
        )
        with attempt(f"end the transaction in {topic} partition {number}"):
            request = WriteTxnMarkersRequest(markers=[marker])
            reply = internals.write_marker(self._client, self._leaders(topic)[number], request)
            if code := reply.markers[0].topics[0].partitions[0].error_code:
                raise errors.for_code(code)()
