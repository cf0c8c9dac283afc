"""A thread that looks at the broker beside the loop: lag, stuck partitions, changed topics."""

import logging
import math
import threading
import time
from contextlib import closing

from fdrstream.config.kafka import KafkaSettings
from fdrstream.errors import Failure
from fdrstream.kafka_io.admin import Admin, Topic
from fdrstream.kafka_io.batches import Partition
from fdrstream.kafka_io.connection import longest_transaction_seconds
from fdrstream.monitoring.board import Board
from fdrstream.monitoring.health import Health
from fdrstream.serve.ways_on import REPAIR

log = logging.getLogger(__name__)
_EVERY_SECONDS = 2
_PURGE_EVERY_SECONDS = 30


class Probe:
    def __init__(self, kafka: KafkaSettings, board: Board, health: Health) -> None:
        self._kafka, self._board, self._health = kafka, board, health
        self._expected: dict[str, Topic] | None = None
        self._outdated: dict[str, Topic] | None = None
        self._held_back: dict[Partition, tuple[int, float]] = {}  # stable offset, and since when
        self._blocked: list[Partition] = []
        self._purged: dict[Partition, int] = {}
        self._purged_at = -math.inf

    def expect(self, topics: dict[str, Topic]) -> None:
        first, self._expected = self._expected is None, topics
        if first:
            threading.Thread(target=self._run, name="probe", daemon=True).start()

    @property
    def topics_changed(self) -> bool:
        return self._outdated is self._expected

    def take_blocked(self) -> list[Partition]:
        """Partitions where one transaction was open at the last two looks. Once per look."""
        blocked, self._blocked = self._blocked, []
        return blocked

    def _run(self) -> None:
        while True:
            try:
                with closing(Admin(self._kafka)) as admin:
                    while True:
                        self._look(admin)
                        time.sleep(_EVERY_SECONDS)
            except Failure as error:
                log.debug("probe: %s", error)
                time.sleep(1)

    def _look(self, admin: Admin) -> None:
        kafka, expected = self._kafka, self._expected
        topics = admin.topics(kafka.topics)
        if topics != expected and not self.topics_changed:
            log.info("a topic was resized, deleted or replaced: starting again from stored state")
            self._outdated = expected
        ends = admin.offsets([at for topic in topics.values() for at in topic.partitions()], "end")
        self._health.broker_answered()
        self._board.ends = ends
        self._find_stuck(admin.offsets(ends, "stable"), ends)
        if time.monotonic() - self._purged_at > _PURGE_EVERY_SECONDS and not self.topics_changed:
            self._purge(admin)

    def _find_stuck(self, stable: dict[Partition, int], ends: dict[Partition, int]) -> None:
        now, patience = time.monotonic(), longest_transaction_seconds(self._kafka)
        before, self._held_back = self._held_back, {}
        stuck = {}
        for at, offset in stable.items():
            if at[0] not in self._kafka.written_topics:
                continue
            held_at, since = before.get(at, (-1, now))
            if offset < ends[at]:
                self._held_back[at] = (offset, since if held_at == offset else now)
            stuck[at] = at in self._held_back and now - self._held_back[at][1] > patience
            if stuck[at] and not self._board.stuck.get(at):
                log.error(
                    "%s partition %d is stuck: a transaction begun at offset %d is still open, "
                    "and read_committed consumers cannot pass it. %s",
                    *(*at, offset, REPAIR),
                )
        self._board.stuck = stuck
        self._blocked = [at for at, (_, since) in self._held_back.items() if since < now]

    def _purge(self, admin: Admin) -> None:
        done = self._board.positions().items()
        used = {at: end for at, end in done if at[0] == self._kafka.repartition_topic and end}
        if used and used != self._purged:
            self._purged_at = time.monotonic()
            try:
                admin.delete_before(used)
                self._purged = used
            except Failure as error:
                log.warning("%s keeps growing: %s", self._kafka.repartition_topic, error)
