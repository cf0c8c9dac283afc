"""Writing batches: plainly, or in a transaction."""

from collections.abc import Iterable
from typing import Any

from kafka import KafkaProducer, OffsetAndMetadata, Serializer, TopicPartition

from fdrstream.config.settings import KafkaSettings
from fdrstream.kafka_io import internals
from fdrstream.kafka_io.batches import Committed, Outgoing, Partition
from fdrstream.kafka_io.connection import attempt, connect, discard, within
from fdrstream.kafka_io.consumers import Membership

_BATCH_BYTES = 1 << 20
_NULL = object()


class _NullPassing(Serializer):  # type: ignore[misc]
    """`send` refuses a record with neither key nor value, which a dead letter may have to echo."""

    def serialize(self, topic: str, headers: object, data: Any) -> Any:
        return None if data is _NULL else data


class Writer:
    """An idempotent producer. `limits` holds each topic's `max.message.bytes`."""

    def __init__(self, settings: KafkaSettings, limits: dict[str, int], **options: Any) -> None:
        self._fast = internals.why_not_fast(settings) is None
        self._limits = limits
        self._timeout = settings.transaction_timeout_ms / 1000
        self._client = connect(
            KafkaProducer,
            settings,
            enable_idempotence=True,
            allow_auto_create_topics=False,
            metrics_enabled=False,
            value_serializer=_NullPassing(),
            batch_size=min(_BATCH_BYTES, *limits.values()),
            linger_ms=0 if self._fast else 50,  # `flush` cuts the wait short
            max_request_size=max(8 * _BATCH_BYTES, *limits.values()),
            max_block_ms=settings.transaction_timeout_ms + settings.connect_timeout_ms,
            request_timeout_ms=settings.transaction_timeout_ms,
            # Longer than a transaction, so that no batch expires inside one that then commits.
            delivery_timeout_ms=2 * settings.transaction_timeout_ms,
            # The next transaction sleeps this long while the broker is still closing the last.
            retry_backoff_ms=3,
            **options,
        )

    def close(self) -> None:
        discard(self._client.close)

    def write(self, records: Iterable[Outgoing]) -> None:
        """Returns when the broker has every record."""
        with attempt("write records"):
            futures = [future for outgoing in records for future in self._send(outgoing)]
            self._client.flush(3 * self._timeout)
            for future in futures:
                future.get(self._timeout)

    def _send(self, outgoing: Outgoing) -> list[Any]:
        topic, partition, keys, values, headers = outgoing
        if self._fast:
            max_bytes = min(_BATCH_BYTES, self._limits[topic])
            return internals.send_whole_batches(self._client, outgoing, max_bytes)
        return [
            self._client.send(topic, _NULL if value is None else value, key, header, partition)
            for key, value, header in zip(keys, values, headers or [[]] * len(keys), strict=True)
        ]


class TransactionalWriter(Writer):
    """Starting one ends whatever an earlier writer with the same id left open."""

    def __init__(self, settings: KafkaSettings, limits: dict[str, int], identity: str) -> None:
        super().__init__(
            settings,
            limits,
            transactional_id=identity,
            transaction_timeout_ms=settings.transaction_timeout_ms,
        )
        try:
            with attempt(f"start transactions as {identity}"):
                self._client.init_transactions()
        except BaseException:
            self.close()
            raise

    def commit(
        self, records: list[Outgoing], offsets: dict[Partition, Committed], membership: Membership
    ) -> None:
        """All of it or none of it. After an error it is unknown which, and this writer is spent."""
        if not offsets:
            raise ValueError("only its offsets fence a transaction")
        positions = {TopicPartition(*at): OffsetAndMetadata(*to) for at, to in offsets.items()}

        def in_order() -> None:
            self._client.begin_transaction()
            # After a failed send the commit can return normally, with nothing committed.
            self.write(records)
            self._client.send_offsets_to_transaction(positions, membership.metadata)
            self._client.commit_transaction()

        with attempt("commit a transaction"):
            within(2 * self._timeout, in_order)
