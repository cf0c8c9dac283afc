"""Liveness and readiness, both tied to the poll loop."""

import math
import time

from fdrstream.config.kafka import KafkaSettings

_SILENCE_SECONDS = 8


class Health:
    def __init__(self, kafka: KafkaSettings) -> None:
        self._stall_seconds = kafka.stall_timeout_ms / 1000
        self._turned_at = time.monotonic()
        self._answered_at = -math.inf
        self._restored = False
        self.failing: str | None = None  # why the last try failed, until work commits again
        self.waiting: str | None = None  # for something other than Kafka, however long it takes
        self.progress = 0  # the watchdog ends the process if this stands still

    def loop_turned(self, ready: bool) -> None:
        self._turned_at, self._restored = time.monotonic(), ready
        if self.waiting or self.why_not_ready() is None:
            self.made_progress()

    def broker_answered(self) -> None:
        self._answered_at = time.monotonic()

    def made_progress(self) -> None:
        self.progress += 1

    @property
    def ever_answered(self) -> bool:
        return self._answered_at > -math.inf

    def why_not_alive(self) -> str | None:
        if time.monotonic() - self._turned_at > self._stall_seconds / 2:
            return "the poll loop is not turning"
        return None

    def why_not_ready(self) -> str | None:
        now = time.monotonic()
        if why := self.waiting or self.failing:
            return why
        if not self._restored:
            return "joining the group or restoring state"
        if now - min(self._answered_at, self._turned_at) > _SILENCE_SECONDS:
            return "Kafka is not answering"
        return None
