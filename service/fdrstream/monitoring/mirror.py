"""Other instances' homes, read from the state topic for as long as someone asks about them."""

import logging
import math
import threading
import time
from collections import defaultdict
from contextlib import closing
from dataclasses import dataclass, field

from fdrstream.config.kafka import KafkaSettings
from fdrstream.engine.views import read_views
from fdrstream.errors import Failure
from fdrstream.kafka_io.admin import Admin
from fdrstream.kafka_io.state_reader import StateReader
from fdrstream.monitoring.homes import HomeView
from fdrstream.monitoring.pacing import Pacer
from fdrstream.state.stream_records import is_id_page, stream_of

log = logging.getLogger(__name__)
MOST_WAITING = 4  # of the HTTP workers, so that others are always free for the probes
KEPT_SECONDS = 120
OLD_SECONDS = 30
_LONG_WAIT_SECONDS, _SHORT_WAIT_SECONDS = 8, 2
_STREAMS_AT_ONCE = 500


@dataclass
class Copy:
    view: HomeView = field(default_factory=HomeView)
    as_of: float = -math.inf  # when the read began that last brought it up to date


class Mirror:
    """Holds no thread, connection or memory until it is asked, nor long after."""

    def __init__(self, kafka: KafkaSettings) -> None:
        self._kafka = kafka
        self._changed = threading.Condition()
        self._asked_at: dict[int, float] = {}
        self._copies: dict[int, Copy] = {}
        self._running = False
        self._waiting = 0
        self._failed_at = -math.inf
        self.fault: str | None = None  # of the last read

    def copies(self, homes: set[int]) -> dict[int, Copy]:
        """Waits a little for all that is committed by now. Leaves out homes not yet read."""
        if not homes:
            return {}
        with self._changed:
            now = time.monotonic()
            self._asked_at |= dict.fromkeys(homes, now)
            if not self._running:
                self._running = True
                threading.Thread(target=self._run, name="mirror", daemon=True).start()
            self._changed.notify_all()
            if self._waiting < MOST_WAITING:
                self._waiting += 1
                usable = now - min(map(self._as_of, homes)) < OLD_SECONDS - _SHORT_WAIT_SECONDS
                self._changed.wait_for(
                    lambda: self._failed_at > now or min(map(self._as_of, homes)) >= now,
                    _SHORT_WAIT_SECONDS if usable else _LONG_WAIT_SECONDS,
                )
                self._waiting -= 1
            return {home: self._copies[home] for home in homes & self._copies.keys()}

    def _as_of(self, home: int) -> float:
        return self._copies[home].as_of if home in self._copies else -math.inf

    def _next_homes(self) -> list[int]:
        """Waits until some are asked for. With none left to keep, the thread must end."""
        with self._changed:
            while self._running:
                answered = {
                    home: max(self._as_of(home), self._failed_at) for home in self._asked_at
                }
                if due := [home for home, at in self._asked_at.items() if at > answered[home]]:
                    return due
                for home, at in answered.items():
                    if time.monotonic() - at > KEPT_SECONDS:
                        del self._asked_at[home]
                        self._copies.pop(home, None)
                if not self._asked_at:
                    self._running = False
                    break
                self._changed.wait(KEPT_SECONDS / 4)
            return []

    def _run(self) -> None:
        homes = self._next_homes()
        while homes:
            try:
                self._follow(homes)
                return
            except Exception as error:  # the page is never a reason for the service to fail
                log.log(
                    logging.DEBUG if isinstance(error, Failure) else logging.ERROR,
                    "cannot show other instances' streams",
                    exc_info=True,
                )
                with self._changed:
                    self.fault, self._failed_at = str(error), time.monotonic()
                    self._changed.notify_all()
            time.sleep(1)
            homes = self._next_homes()

    def _follow(self, homes: list[int]) -> None:
        kafka, pacer = self._kafka, Pacer()
        with (
            closing(Admin(kafka)) as admin,
            closing(StateReader(kafka, admin, _is_shown)) as reader,
        ):
            while homes:
                began = time.monotonic()
                if admin.topics([kafka.state_topic]).get(kafka.state_topic) != reader.topic:
                    raise Failure(f"{kafka.state_topic} was replaced")
                self._read(homes, reader, pacer, began)
                pacer.rest()
                homes = self._next_homes()
                for home in reader.homes.keys() - self._copies.keys():
                    del reader.homes[home]

    def _read(self, homes: list[int], reader: StateReader, pacer: Pacer, began: float) -> None:
        new = set(homes) - reader.homes.keys()
        # Twice for those, since the log cleaner may drop a record for one past the first end.
        reader.catch_up(new, pacer.rest, wait=False)
        changes = reader.catch_up(homes, pacer.rest, wait=False)
        for home in homes:
            records = reader.homes[home].records
            view = HomeView() if home in new else self._copies[home].view
            keys = records if home in new else changes.get(home, {})
            _renew(view, set(map(stream_of, keys)), records, pacer)
            with self._changed:
                self._copies[home], self.fault = Copy(view, began), None
                self._changed.notify_all()


def _is_shown(key: bytes) -> bool:
    return not is_id_page(key) and stream_of(key) is not None


def _renew(
    view: HomeView, changed: set[str | None], records: dict[bytes, bytes], pacer: Pacer
) -> None:
    if not (names := [name for name in changed if name is not None]):
        return
    keys_of = defaultdict(list)
    for key in records:
        if (name := stream_of(key)) in changed:
            keys_of[name].append(key)
    for start in range(0, len(names), _STREAMS_AT_ONCE):
        some = names[start : start + _STREAMS_AT_ONCE]
        summaries, hypotheses = read_views({k: records[k] for name in some for k in keys_of[name]})
        for name in set(some) - {summary.stream for summary in summaries}:
            view.forget(name)
        for summary in summaries:
            view.streams[summary.stream] = summary
            view.set_hypotheses(summary.stream, hypotheses.get(summary.stream, {}))
        pacer.rest()
