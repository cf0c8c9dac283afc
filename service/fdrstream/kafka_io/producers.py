"""Writing batches: plainly, or in a transaction."""

import time
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any

from kafka import KafkaProducer, OffsetAndMetadata, Serializer, TopicPartition, errors

from fdrstream.config.kafka import KafkaSettings
from fdrstream.kafka_io import internals
from fdrstream.kafka_io.batches import Committed, Outgoing, Partition
from fdrstream.kafka_io.connection import connect, discard, within
from fdrstream.kafka_io.consumers import Membership
from fdrstream.kafka_io.fencing import Fence
from fdrstream.kafka_io.headers import plain
from fdrstream.kafka_io.remarks import Remarks

_BATCH_BYTES = 1_000_000
_UNACKNOWLEDGED_BATCHES = 24  # the library would buffer without bound
_FOR_EVER_MS = 2**31 - 1
_NULL = object()


class _NullPassing(Serializer):  # type: ignore[misc]
    """`send` refuses a record with neither key nor value, which a dead letter may have to echo."""

    def serialize(self, topic: str, headers: object, data: Any) -> Any:
        return None if data is _NULL else data


class Writer:
    """An idempotent producer. `limits` holds each topic's `max.message.bytes`."""

    def __init__(
        self,
        settings: KafkaSettings,
        limits: dict[str, int],
        remarks: Remarks | None = None,
        **options: Any,
    ) -> None:
        self._remarks = remarks = remarks or Remarks()
        self._attempt = remarks.attempt
        self._fast = settings.fast_path
        self._limits = limits
        self._sent: deque[list[Any]] = deque()
        self._timeout = settings.transaction_timeout_ms / 1000
        self._client = connect(
            KafkaProducer,
            settings,
            enable_idempotence=True,
            allow_auto_create_topics=False,
            metrics_enabled=False,
            value_serializer=_NullPassing(),
            batch_size=min(_BATCH_BYTES, *limits.values()),
            linger_ms=100,  # `flush` cuts the wait short
            max_request_size=max(8 * _BATCH_BYTES, *limits.values()),
            max_block_ms=settings.transaction_timeout_ms + settings.connect_timeout_ms,
            request_timeout_ms=settings.transaction_timeout_ms,
            # The next transaction sleeps this long while the broker is still closing the last.
            retry_backoff_ms=3,
            **{"delivery_timeout_ms": _FOR_EVER_MS} | options,
        )
        # Requests are dear, so one carries several batches. But Azure Event Hubs refuses that, and
        # outside a transaction nothing sizes them to a slow link.
        event_hubs = any(".servicebus." in server for server in settings.bootstrap_servers)
        if event_hubs or "transactional_id" not in options:
            internals.limit_requests(self._client, _BATCH_BYTES)
        internals.overhear(self._client, remarks.hear)

    def close(self) -> None:
        discard(self._client.close)

    def send(self, outgoing: Outgoing) -> None:
        """Records leave in the background. Waits only if the broker is falling behind."""
        with self._attempt(f"write to {outgoing.topic}"):
            self._sent.append(self._send(outgoing))
            self._await_acknowledgements(_UNACKNOWLEDGED_BATCHES)

    def flush(self) -> None:
        """Returns when the broker has every record."""
        with self._attempt("write records"):
            self._drain()
            self._await_acknowledgements(0)

    def _drain(self) -> None:
        """Waits for as long as records keep getting through, or a quota holds them back."""
        while True:
            before, started = self._unanswered(), time.monotonic()
            try:
                self._client.flush(self._timeout)
                return
            except errors.KafkaTimeoutError:
                throttled = self._remarks.throttled_since(started)
                if self._unanswered() == before and not throttled:
                    raise

    def _unanswered(self) -> int:
        return sum(not future.is_done for futures in self._sent for future in futures)

    def _await_acknowledgements(self, leave: int) -> None:
        while len(self._sent) > leave:
            for future in self._sent[0]:
                if not future.is_done:
                    self._drain()
                future.get(self._timeout)
            self._sent.popleft()

    def _send(self, outgoing: Outgoing) -> list[Any]:
        topic, partition, keys, values, headers = outgoing
        sendable = list(map(plain, headers)) if headers and not self._fast else headers
        # `send` cannot write a null header value, or a name that is not UTF-8.
        if self._fast or sendable != headers:
            max_bytes = min(_BATCH_BYTES, self._limits[topic])
            return internals.send_whole_batches(self._client, outgoing, max_bytes)
        return [
            self._client.send(topic, _NULL if value is None else value, key, header, partition)
            for key, value, header in zip(keys, values, sendable or [[]] * len(keys), strict=True)
        ]


class TransactionalWriter(Writer):
    """Starting one ends whatever an earlier writer with the same id left open."""

    def __init__(
        self,
        settings: KafkaSettings,
        limits: dict[str, int],
        identity: str,
        remarks: Remarks | None = None,
    ) -> None:
        super().__init__(
            settings,
            limits,
            remarks,
            transactional_id=identity,
            transaction_timeout_ms=settings.transaction_timeout_ms,
            # Longer than a transaction, so that no batch expires inside one that then commits.
            delivery_timeout_ms=2 * settings.transaction_timeout_ms,
        )
        try:
            with self._attempt(f"start transactions as {identity}"):
                self._fence = Fence(self._client, settings)
                self._client.init_transactions()
        except BaseException:
            self.close()
            raise

    def _drain(self) -> None:
        self._client.flush(self._timeout)  # by then the broker has ended the transaction

    @property
    def commit_was_resent(self) -> bool:
        return self._fence.commit_was_resent

    def begin(self, marking: Iterable[Partition] = ()) -> None:
        """On the fast path, `marking` get this transaction's marker even without a record."""
        with self._attempt("begin a transaction"):
            self._fence.before_transaction()
            self._client.begin_transaction()
            if self._fast:
                for partition in marking:
                    internals.add_to_transaction(self._client, partition)

    def commit(self, offsets: dict[Partition, Committed], membership: Membership) -> None:
        """All since `begin`, or none of it. After an error it is unknown which."""
        if not offsets:
            raise ValueError("only its offsets fence a transaction")
        positions = {TopicPartition(*at): OffsetAndMetadata(*to) for at, to in offsets.items()}

        def finish() -> None:
            self._client.send_offsets_to_transaction(positions, membership.metadata)
            self._client.commit_transaction()

        self._finish(finish)

    def commit_without_offsets(self) -> None:
        """As `commit`, but fenced only by the next writer that takes the same id."""
        self._finish(self._client.commit_transaction)

    def _finish(self, finish: Callable[[], None]) -> None:
        # After a failed send the commit can return normally, with nothing committed.
        self.flush()
        with self._attempt("commit a transaction"):
            within(self._timeout, finish)

    def close(self) -> None:
        # An open transaction would hold readers back until it timed out.
        discard(self._client.abort_transaction)
        super().close()
