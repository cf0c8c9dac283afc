"""How much goes into one transaction, so that it commits in time however slow Kafka is."""

import math
from collections import deque
from collections.abc import Iterator

from fdrstream.kafka_io.batches import Batch, Fetch, Partition
from fdrstream.kafka_io.chunks import Chunk
from fdrstream.serve.inbox import Inbox

# A transaction's seven or so round trips, against the three that end it.
_ROUND_TRIPS_PER_ENDING = 2.5
_FIRST_RECORDS, _RECORDS_AFTER_FAILURE = 8192, 2048
_QUOTA_WINDOW_SECONDS = 11  # over which brokers measure a rate, unless set otherwise


class Pace:
    """`records` is the most that the next transaction should take.

    A quota lets a whole window's worth through at full speed, and then delays every request until
    that burst has left the window. Speed says nothing then. So once a write has been throttled, a
    transaction takes only what the last window let through in a tenth of the timeout.
    """

    def __init__(self, timeout_seconds: float) -> None:
        self.records = _FIRST_RECORDS
        self.seconds_of_work = min(1, timeout_seconds / 8)
        self._timeout = timeout_seconds
        self._recent: deque[tuple[float, int]] = deque()  # commits in the window: when, how many
        self._in_window = 0
        self._within_quota = math.inf

    def committed(
        self, records: int, seconds: float, ending: float, throttled: bool, now: float
    ) -> None:
        """`ending` is the part of `seconds` after the broker had every record."""
        # A smaller transaction would make as many round trips, so they are no reason to shrink.
        fixed = min(seconds, _ROUND_TRIPS_PER_ENDING * ending)
        scale = max(self._timeout - fixed, self._timeout / 4) / 4 / max(seconds - fixed, 1e-6)
        if scale >= 1:
            self.records = max(self.records, math.ceil(records * min(scale, 2)))
        elif records and not throttled:
            self.records = max(1, min(self.records, int(records * scale)))
        share = self._rate(records, now) * self._timeout / 10
        self._within_quota = share if throttled else max(self._within_quota, share)
        self.records = math.ceil(max(1, min(self.records, self._within_quota)))

    def failed(self, records: int, throttled: bool) -> None:
        if records:
            self.records = max(1, min(records // 4, self.records // 4, _RECORDS_AFTER_FAILURE))
            if throttled:
                self._within_quota = self.records = max(1, self.records // 2)

    def _rate(self, records: int, now: float) -> float:
        self._recent.append((now, records))
        self._in_window += records
        while self._recent[0][0] < now - _QUOTA_WINDOW_SECONDS:
            self._in_window -= self._recent.popleft()[1]
        return self._in_window / _QUOTA_WINDOW_SECONDS


class Backlog:
    """The inbox, handed out at a pace. `taken` counts the records of the latest `take`."""

    def __init__(self, repartition_topic: str, positions: dict[Partition, int]) -> None:
        self.taken = 0
        self._repartition_topic = repartition_topic
        self._inbox = Inbox(repartition_topic)
        self._inbox.start_at(positions)
        self._next: list[Chunk] = []  # last first

    def __bool__(self) -> bool:
        return bool(self._next or self._inbox)

    def add(self, fetch: Fetch) -> None:
        self._inbox.add(fetch)

    def put_back(self, chunk: Chunk) -> None:
        self._next.append(chunk)
        self.taken -= _records(chunk)

    def take(self, pace: Pace) -> Iterator[Chunk]:
        self.taken = 0
        fetched = self._inbox.take(pace.seconds_of_work)
        while (room := pace.records - self.taken) > 0:
            if (chunk := self._next.pop() if self._next else next(fetched, None)) is None:
                return
            events = chunk.events
            if isinstance(events, Batch) and (count := len(events.offsets)) > room:
                if chunk.partition[0] != self._repartition_topic:
                    self._next.append(chunk._replace(events=events.cut(room, count)))
                    chunk = chunk._replace(
                        next_offset=events.offsets[room - 1] + 1, events=events.cut(0, room)
                    )
                elif self.taken:  # a bundle's events share one offset, and so one transaction
                    self._next.append(chunk)
                    return
            self.taken += _records(chunk)
            yield chunk


def _records(chunk: Chunk) -> int:
    return len(chunk.events.offsets) if isinstance(chunk.events, Batch) else 0
