"""Dead letters, and the limit on how many may go by."""

from collections import deque

from fdrstream.errors import Failure
from fdrstream.events.records import Refusal
from fdrstream.kafka_io.batches import Batch, Outgoing
from fdrstream.kafka_io.headers import Headers, pack

_DETAIL_BYTES = 600
# A batch's header, a record's framing, and the header that marks a cut.
_FRAMING_BYTES = 192


def dead_letters(
    refused: Batch, refusals: list[Refusal], topic: str, partition: int, max_bytes: int
) -> Outgoing:
    keys, values, all_headers = [], [], []
    for offset, key, value, refusal in zip(
        refused.offsets, refused.keys, refused.values, refusals, strict=True
    ):
        detail = refusal.detail.encode()[:_DETAIL_BYTES].decode(errors="ignore")
        headers: Headers = [
            ("fdrstream.reason", refusal.reason.encode()),
            ("fdrstream.detail", detail.encode()),
            ("fdrstream.topic", refused.topic.encode()),
            ("fdrstream.partition", b"%d" % refused.partition),
            ("fdrstream.offset", b"%d" % offset),
        ]
        room = max_bytes - _FRAMING_BYTES - len(pack(headers))
        if (size := len(key or b"") + len(value or b"")) > room:
            headers.append(("fdrstream.cut", b"%d" % size))
            key = key and key[: room // 2]
            value = value and value[: room - len(key or b"")]
        keys.append(key)
        values.append(value)
        all_headers.append(headers)
    return Outgoing(topic, partition, keys, values, all_headers)


class DeadLetterLimit:
    """Stops the service before a broken producer turns a whole topic into dead letters."""

    def __init__(self, per_minute: int | None) -> None:
        self._per_minute = per_minute
        self._recent: deque[tuple[float, int]] = deque()

    def check(self, refusals: list[Refusal], now: float) -> None:
        if self._per_minute is None or not refusals:
            return
        while self._recent and self._recent[0][0] < now - 60:
            self._recent.popleft()
        total = len(refusals) + sum(count for _, count in self._recent)
        if total > self._per_minute:
            raise Failure(
                f"{total} dead letters within a minute exceed limits.max_dead_letters_per_minute "
                f"({self._per_minute}); the last batch is left unread. Its last fault: "
                f"{refusals[-1].detail}. Mend the producer or the mapping, or raise the limit"
            )

    def count(self, refusals: list[Refusal], now: float) -> None:
        if self._per_minute is not None and refusals:
            self._recent.append((now, len(refusals)))
