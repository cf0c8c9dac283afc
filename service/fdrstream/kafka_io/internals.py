"""Every use of kafka-python's private parts. tests/kafka/test_two_paths.py pins them.

The fast path moves whole record batches, and so skips the library's objects, futures and checks
per record. Connections, retries, sequence numbers and transactions stay the library's.
"""

import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import kafka
from kafka.consumer.fetcher import Fetcher
from kafka.errors import CorruptRecordError
from kafka.producer.future import FutureRecordMetadata
from kafka.producer.producer_batch import ProducerBatch
from kafka.record.memory_records import MemoryRecordsBuilder

from fdrstream.config.kafka import KafkaSettings
from fdrstream.kafka_io.batches import BATCH_RECORDS, Batch, Outgoing, Partition
from fdrstream.kafka_io.record_format import Body, read_records, write_records

TESTED_VERSIONS = ("3.0.13",)
_BATCH_HEADER_BYTES = 61


def why_not_fast(settings: KafkaSettings) -> str | None:
    if not settings.fast_path:
        return "kafka.fast_path is off"
    if kafka.__version__ not in TESTED_VERSIONS:
        return f"the fast path was not tested with kafka-python {kafka.__version__}"
    return None


# On a version that has moved this class, the public path runs without the mend below.
_PartitionRecords: Any = getattr(Fetcher, "PartitionRecords", object)


class _MendedRecords(_PartitionRecords):  # type: ignore[misc]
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
        self.bytes_read = records.size_in_bytes()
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
    if hasattr(consumer, "_fetcher"):
        consumer._fetcher.PartitionRecords = _WholeBatches if fast else _MendedRecords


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
