"""How much a consumer asks for. A fetch too large for the link would time out for ever."""

import logging
import time
from typing import Any

from kafka import errors

from fdrstream.config.kafka import KafkaSettings
from fdrstream.kafka_io import internals

log = logging.getLogger(__name__)
_LEAST_BYTES = 16 << 10  # the broker sends one whole batch whatever is asked for


class FetchSize:
    def __init__(self, consumer: Any, settings: KafkaSettings) -> None:
        self._consumer = consumer
        self._bytes = self._most_bytes = consumer.config["fetch_max_bytes"]
        self._timeout_ms = self._usual_ms = consumer.config["request_timeout_ms"]
        self._longest_ms = max(self._usual_ms, settings.stall_timeout_ms // 2)
        self._answered_at = time.monotonic()

    def hear(self, request: Any, answer: Any) -> None:
        if not internals.is_fetch(request):
            return
        before, self._answered_at = self._answered_at, time.monotonic()
        if isinstance(answer, errors.RequestTimedOutError):
            self._set(self._bytes // 16, 2 * self._timeout_ms)
            log.warning("a fetch timed out: asking for %d KiB at a time", self._bytes >> 10)
        elif self._bytes < self._most_bytes and not isinstance(answer, Exception):
            size = sum(
                len(p.records or b"") for topic in answer.responses for p in topic.partitions
            )
            quick = self._answered_at - before < self._usual_ms / 4000
            if quick and size > self._bytes // 8:
                self._set(2 * self._bytes, self._usual_ms)

    def _set(self, size: int, timeout_ms: int) -> None:
        self._bytes = min(max(size, _LEAST_BYTES), self._most_bytes)
        self._timeout_ms = min(timeout_ms, self._longest_ms)
        internals.limit_fetches(self._consumer, self._bytes, self._timeout_ms)
