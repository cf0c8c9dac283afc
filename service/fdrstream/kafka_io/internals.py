"""Every use of kafka-python's private parts. The tests in tests/kafka pin them.

The fast path moves whole record batches, and so skips the library's objects, futures and checks
per record. Connections, retries, sequence numbers and transactions stay the library's.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import kafka
from kafka.consumer.fetcher import Fetcher
from kafka.errors import CorruptRecordError, IncompatibleBrokerVersion, for_code
from kafka.producer.future import FutureRecordMetadata
from kafka.producer.producer_batch import ProducerBatch
from kafka.producer.transaction_manager import ProducerIdAndEpoch, TransactionState
from kafka.protocol.consumer import FetchRequest, OffsetForLeaderEpochRequest
from kafka.protocol.producer import EndTxnRequest
from kafka.record.memory_records import MemoryRecords, MemoryRecordsBuilder

from fdrstream.kafka_io.batches import BATCH_RECORDS, Batch, Outgoing, Partition
from fdrstream.kafka_io.markers import without_idle_markers
from fdrstream.kafka_io.record_format import Body, read_records, write_records

_BATCH_HEADER_BYTES = 61


class _MendedRecords(Fetcher.PartitionRecords):  # type: ignore[misc]
    def _contains_abort_marker(self, batch: Any) -> bool:
        """The log cleaner can leave an empty control batch, on which the library raises."""
        return bool(getattr(batch, "records_count", 1) and super()._contains_abort_marker(batch))


class Run(NamedTuple):
    """What `poll` returns on the fast path in place of a record: one partition's whole fetch."""

    offset: int
    batches: list[Any]

    def unpack(self, partition: Partition) -> Iterator[Batch]:
        bodies, count = [], 0
        self.batches.reverse()
        while self.batches:
            batch = self.batches.pop()  # let go of each once it is uncompressed and read
            batch._maybe_uncompress()
            data = memoryview(batch._buffer)[batch._pos :]
            bodies.append(Body(data, batch.records_count, batch.base_offset))
            count += batch.records_count
            if count >= BATCH_RECORDS or not self.batches:
                yield from read_records(partition, bodies, self.offset)
                bodies, count = [], 0


class _WholeBatches(_MendedRecords):
    def _unpack_records(self, tp: Any, records: Any, *_deserializers: object) -> Iterator[Run]:
        self.bytes_read = records.size_in_bytes()
        aborting = {aborted.producer_id for aborted in self.aborted_transactions}
        records = MemoryRecords(without_idle_markers(records._buffer, aborting))
        committed = []
        next_offset = self.fetch_offset
        while (batch := records.next_batch()) is not None:
            if not batch.validate_crc():
                raise CorruptRecordError(f"bad checksum in {tp} at offset {batch.base_offset}")
            if batch.magic < 2:
                raise CorruptRecordError(f"{tp} has pre-0.11 records: set kafka.fast_path = false")
            self.leader_epoch, next_offset = batch.leader_epoch, batch.next_offset
            if self._is_committed_data(batch):
                committed.append(batch)
        self.next_fetch_offset = next_offset
        if committed:
            yield Run(self.fetch_offset, committed)
        self.drain()

    def _is_committed_data(self, batch: Any) -> bool:
        if batch.has_producer_id():
            self._consume_aborted_transactions_up_to(batch.last_offset)
            if self._contains_abort_marker(batch):
                self.aborted_producer_ids.discard(batch.producer_id)
            elif self._is_batch_aborted(batch):
                return False
        return bool(batch.records_count and not batch.is_control_batch)


def adapt_consumer(consumer: Any, fast: bool) -> None:
    consumer._fetcher.PartitionRecords = _WholeBatches if fast else _MendedRecords


def _connections(client: Any) -> Any:
    is_producer = isinstance(client, kafka.KafkaProducer)
    return client._sender._client._manager if is_producer else client._manager


def overhear(client: Any, hear: Callable[[Any, Any], None]) -> None:
    """`hear` gets each request with its answer or exception, before the library acts on it."""
    connections = _connections(client)
    send = connections.send

    def send_overheard(request: Any, *arguments: Any, **options: Any) -> Any:
        return send(request, *arguments, **options).add_both(hear, request)

    connections.send = send_overheard


def is_fetch(request: Any) -> bool:
    return isinstance(request, FetchRequest)


def ends_transaction(request: Any) -> bool:
    return isinstance(request, EndTxnRequest)


def limit_fetches(consumer: Any, max_bytes: int, timeout_ms: int) -> None:
    """The timeout holds for connections made from now on."""
    consumer._fetcher.config["fetch_max_bytes"] = max_bytes
    consumer._manager.config["request_timeout_ms"] = timeout_ms


def limit_requests(producer: Any, max_bytes: int) -> None:
    """Unlike `max_request_size`, this lets a larger record through, in a request of its own."""
    producer._sender.config["max_request_size"] = max_bytes


def epoch_at_position(consumer: Any, partition: Partition) -> int | None:
    """The leader epoch of the last batch that was fetched."""
    epoch = consumer._subscription.assignment[partition].position.leader_epoch
    return epoch if epoch >= 0 else None


def epoch_ends(consumer: Any, epochs: dict[Partition, int]) -> dict[Partition, int]:
    """Where each epoch ends in its leader's log, or -1 if that log has never reached it."""
    connections, by_leader = consumer._manager, defaultdict(list)
    topic = OffsetForLeaderEpochRequest.OffsetForLeaderTopic
    for at, epoch in epochs.items():
        leader = connections.cluster.leader_for_partition(kafka.TopicPartition(*at))
        wanted = topic.OffsetForLeaderPartition(
            partition=at[1], current_leader_epoch=-1, leader_epoch=epoch
        )
        by_leader[leader].append((at[0], wanted))
    ends = {}
    for leader, asked in by_leader.items():
        names = {name for name, _ in asked}
        topics = [(name, [wanted for its, wanted in asked if its == name]) for name in names]
        request = OffsetForLeaderEpochRequest(replica_id=-1, topics=topics)
        try:
            answer = connections.run(connections.send, request, leader)
        except IncompatibleBrokerVersion:  # a service that only speaks Kafka's protocol
            return {}
        for found in answer.topics:
            for partition in found.partitions:
                if partition.error_code:
                    raise for_code(partition.error_code)(found.topic, partition.partition)
                ends[found.topic, partition.partition] = partition.end_offset
    return ends


def raise_epoch_with_each_commit(producer: Any) -> None:
    """Ends transactions with version 5 of EndTxn, whose answer has the next epoch (KIP-890)."""
    connections, transactions = _connections(producer), producer._transaction_manager
    send = connections.send

    def take_epoch(answer: Any) -> None:
        if not answer.error_code:
            with transactions._lock:
                identity = ProducerIdAndEpoch(answer.producer_id, answer.producer_epoch)
                transactions.producer_id_and_epoch = identity
                transactions._sequence_numbers.clear()

    def send_version_5(request: Any, *arguments: Any, **options: Any) -> Any:
        if not ends_transaction(request):
            return send(request, *arguments, **options)
        names = "transactional_id", "producer_id", "producer_epoch", "committed"
        fields = {name: getattr(request, name) for name in names}
        request = EndTxnRequest(**fields, min_version=5, max_version=5)
        return send(request, *arguments, **options).add_callback(take_epoch)

    connections.send = send_version_5


def producer_epoch(producer: Any) -> int:
    return int(producer._transaction_manager.producer_id_and_epoch.epoch)


def forget_epoch(producer: Any) -> None:
    """Between transactions. `init_transactions` can then be called again."""
    producer._transaction_manager._transition_to(TransactionState.UNINITIALIZED)
    producer._init_transactions_result = None


def write_marker(admin: Any, leader: int, request: Any) -> Any:
    return admin._manager.run(admin._manager.send, request, leader)


def add_to_transaction(producer: Any, partition: Partition) -> None:
    transactions = producer._transaction_manager
    if transactions.is_transactional():
        transactions.maybe_add_partition_to_transaction(kafka.TopicPartition(*partition))


def send_whole_batches(producer: Any, outgoing: Outgoing, max_bytes: int) -> list[Any]:
    """Queue records as `send` would, with one future per batch."""
    tp = kafka.TopicPartition(outgoing.topic, outgoing.partition)
    accumulator = producer._accumulator
    producer.partitions_for(outgoing.topic)
    add_to_transaction(producer, tp)
    futures = []
    for body, count, _ in write_records(outgoing, max_bytes - _BATCH_HEADER_BYTES):
        records = MemoryRecordsBuilder(2, 0, max_bytes)
        builder, now = records._builder, int(time.time() * 1000)
        builder._buffer += body
        builder._first_timestamp = builder._max_timestamp = now
        builder._num_records = records._next_offset = count
        builder._last_offset = count - 1
        batch = ProducerBatch(tp, records)
        # If the broker finds the batch too large, the library splits it and this future wakes
        # `flush`, which raises. The caller then starts again with the topic's new limit.
        future = FutureRecordMetadata(batch.produce_future, 0, now, None, -1, -1, -1)
        batch._record_futures.append(future)
        with accumulator._tp_lock(tp):
            accumulator._batches[tp].append(batch)
            accumulator._incomplete.add(batch)
            queued = len(accumulator._batches[tp])
        futures.append(future)
        # Requests are dear. Waiting lets it carry a batch of each partition.
        if queued > 1:
            producer._sender.wakeup()
    return futures
