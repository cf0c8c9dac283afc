"""What one running process keeps from session to session."""

import logging
import math
import time
import uuid

from fdrstream.config.settings import Settings
from fdrstream.kafka_io.producers import TransactionalWriter
from fdrstream.kafka_io.remarks import Remarks
from fdrstream.monitoring.board import Board, Tally
from fdrstream.monitoring.health import Health
from fdrstream.serve.dead_letters import DeadLetterLimit
from fdrstream.serve.pace import Pace
from fdrstream.serve.probe import Probe

log = logging.getLogger(__name__)
_WARN_EVERY_SECONDS = 10


class Instance:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        # Not an Event: a handler that takes a lock deadlocks if a second signal interrupts it.
        self.stopping = False
        self.in_session = False
        self.board = Board(settings)
        self.health = Health(settings.kafka)
        self.probe = Probe(settings.kafka, self.board, self.health)
        self.dead_letter_limit = DeadLetterLimit(settings.limits.max_dead_letters_per_minute)
        self.remarks = Remarks()
        self.pace = Pace(settings.kafka.transaction_timeout_ms / 1000)
        self.commits = 0
        self._warned_at = self._told_of_wait_at = -math.inf
        self._transactional_id: str | None = None

    def new_writer(self, limits: dict[str, int]) -> TransactionalWriter:
        """Under a new id: the old one's next commit would take in records whose abort was lost."""
        kafka = self.settings.kafka
        if self._transactional_id:
            # Ends what the last session left open now, and not when it times out.
            TransactionalWriter(kafka, limits, self._transactional_id, self.remarks).close()
        self._transactional_id = f"{kafka.group}.{uuid.uuid4()}"
        return TransactionalWriter(kafka, limits, self._transactional_id, self.remarks)

    def wait_for(self, why: str | None) -> None:
        """Unready for this reason, for however long, until it is None."""
        now, before = time.monotonic(), self.health.waiting
        if why and (not before or now - self._told_of_wait_at > _WARN_EVERY_SECONDS):
            self._told_of_wait_at = now
            log.warning("waiting, and nothing is lost: %s", why)
        elif before and not why:
            log.info("the wait is over")
        self.health.waiting = why

    def should_end_session(self) -> bool:
        return self.stopping or self.probe.topics_changed

    def committed(self, tally: Tally, seconds: float) -> None:
        now, refusals = time.monotonic(), tally.refusals
        self.commits += 1
        self.health.broker_answered()
        self.health.made_progress()
        self.dead_letter_limit.count(refusals, now)
        self.board.record(tally, seconds)
        self.board.metrics.throttled_seconds.inc(self.remarks.take_throttled_seconds())
        if refusals and now - self._warned_at > _WARN_EVERY_SECONDS:
            self._warned_at, last = now, refusals[-1]
            log.warning(
                "%d dead letters; the last: %s: %s", len(refusals), last.reason, last.detail
            )
