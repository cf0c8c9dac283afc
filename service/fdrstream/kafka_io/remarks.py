"""What brokers say in answers that the library acts on in silence: errors, and throttling."""

import logging
import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from kafka import errors

from fdrstream.kafka_io.batches import BrokerError
from fdrstream.kafka_io.connection import attempt

log = logging.getLogger(__name__)
_PATIENCE_SECONDS = 2  # an error that is over sooner is part of Kafka's normal running
_MEMORY_SECONDS = 15
_REPEAT_SECONDS = 30
_ROUTINE = (errors.MemberIdRequiredError, errors.RebalanceInProgressError)
_TOO_FEW_REPLICAS = "fewer replicas are in sync than the topic's min.insync.replicas"
_TRANSACTION_LOG = (
    "the cluster needs as many live brokers as its transaction.state.log.replication.factor "
    "(3 unless set) and transaction.state.log.min.isr"
)
_OFFSETS_LOG = (
    "the cluster needs as many live brokers as its offsets.topic.replication.factor (3 unless set)"
)
_GROUP_REQUESTS = ("JoinGroup", "SyncGroup", "Heartbeat", "OffsetFetch", "TxnOffsetCommit")


class _Subject(NamedTuple):
    request: str
    topic: str | None
    partition: int | None


class _Complaint(NamedTuple):
    code: int
    text: str
    first_at: float
    last_at: float


def _error_codes(part: dict[str, Any], about: _Subject) -> Iterator[tuple[_Subject, int, Any]]:
    """Every error code in an answer, however deep, with the broker's text if it gave one."""
    topic = part.get("name") or part.get("topic") or about.topic
    number = next((part[k] for k in ("index", "partition_index", "partition") if k in part), None)
    about = _Subject(about.request, topic, number)
    for field, value in part.items():
        if field in ("error_code", "partition_error_code"):
            yield about, value, part.get("error_message")
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            for item in value:
                yield from _error_codes(item, about)


def _describe(about: _Subject, code: int, message: str | None, request: Any) -> str:
    error = errors.for_code(code)
    text = f"the broker answers {about.request}"
    text += f" for {about.topic}" if about.topic else ""
    text += f" partition {about.partition}" if about.partition is not None else ""
    text += f" with {error.message}" + (f" ({message[:300]})" if message else "")
    if error in (errors.NotEnoughReplicasError, errors.NotEnoughReplicasAfterAppendError):
        return f"{text}: {_TOO_FEW_REPLICAS}"
    if error is errors.CoordinatorNotAvailableError:
        of_group = about.request in _GROUP_REQUESTS or getattr(request, "key_type", None) == 0
        return f"{text}: {_OFFSETS_LOG if of_group else _TRANSACTION_LOG}"
    return text


class Remarks:
    """Clients may share one. `hear` runs on their I/O threads."""

    def __init__(self) -> None:
        self._complaints: dict[_Subject, _Complaint] = {}
        self._logged_at: dict[object, float] = {}
        self._throttled_until = {True: -math.inf, False: -math.inf}  # by whether it was a write
        self._throttled_seconds = 0.0
        self._lock = threading.Lock()

    def hear(self, request: Any, answer: Any) -> None:
        name, now = type(request).__name__.removesuffix("Request"), time.monotonic()
        if isinstance(answer, Exception) or (name == "Metadata" and not request.topics):
            return
        fields = answer.to_dict(json=False)
        with self._lock:
            if delay_ms := fields.get("throttle_time_ms"):
                self._note_throttle(name, delay_ms / 1000, now)
            for about, code, message in _error_codes(fields, _Subject(name, None, None)):
                if not code:
                    self._complaints.pop(about, None)
                elif errors.for_code(code) not in _ROUTINE:
                    self._note_error(about, code, _describe(about, code, message, request), now)

    def _note_error(self, about: _Subject, code: int, text: str, now: float) -> None:
        before = self._complaints.get(about)
        goes_on = before and before.code == code and now - before.last_at < _MEMORY_SECONDS
        since = before.first_at if before and goes_on else now
        self._complaints[about] = _Complaint(code, text, since, now)
        if now - since > _PATIENCE_SECONDS:
            self._warn((about.request, about.topic, code), f"{text}; trying again", now)

    def _note_throttle(self, request: str, seconds: float, now: float) -> None:
        writing = request == "Produce"
        before = max(now, self._throttled_until[writing])
        self._throttled_until[writing] = max(before, now + seconds)
        self._throttled_seconds += self._throttled_until[writing] - before
        text = f"throttled by the broker: a quota delays {request} requests by {seconds:.2f} s"
        self._warn(writing, text, now)

    def _warn(self, kind: object, text: str, now: float) -> None:
        if now - self._logged_at.get(kind, -math.inf) > _REPEAT_SECONDS:
            self._logged_at[kind] = now
            log.warning("%s", text)

    def seconds_until_writable(self) -> float:
        """What is left of a quota's delay on writes, if it is positive."""
        return self._throttled_until[True] - time.monotonic()

    def throttled_since(self, moment: float) -> bool:
        """Whether a quota has delayed writes since then."""
        return self._throttled_until[True] > moment

    def take_throttled_seconds(self) -> float:
        with self._lock:
            seconds, self._throttled_seconds = self._throttled_seconds, 0.0
        return seconds

    def latest(self) -> str | None:
        """The recent error that has gone on for longest, unless a success has followed it."""
        since = time.monotonic() - _MEMORY_SECONDS
        with self._lock:
            recent = [one for one in self._complaints.values() if one.last_at > since]
        lasting = [one for one in recent if one.last_at > one.first_at]
        if lasting:
            return max(lasting, key=lambda one: one.last_at - one.first_at).text
        return "writes are throttled by a quota" if self.seconds_until_writable() > 0 else None

    @contextmanager
    def attempt(self, action: str) -> Iterator[None]:
        """As `connection.attempt`, with the broker's words beside what may be a bare timeout."""
        try:
            with attempt(action):
                yield
        except BrokerError as error:
            if (words := self.latest()) is None:
                raise
            raise BrokerError(f"{error}; {words}") from error
