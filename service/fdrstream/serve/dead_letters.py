"""Dead letters, and the limit on how many may go by."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import groupby, islice
from operator import attrgetter
from typing import NamedTuple

from fdrstream.errors import Failure
from fdrstream.events.records import Reason, Refusal, TopicSource
from fdrstream.events.registry.codecs import Codecs
from fdrstream.kafka_io.batches import Batch, Outgoing
from fdrstream.kafka_io.headers import NO_HEADERS, unpack
from fdrstream.kafka_io.letter_format import Letter
from fdrstream.serve.layout import Layout

# If its copies would take more, a record goes only with the first of its items' letters.
_REPEATED_BYTES = 4096
_LETTERS_AT_ONCE = 2048


class Refused(NamedTuple):
    row: int
    item: int | None
    numbering: str
    refusal: Refusal


class DeadLetterWriter:
    def __init__(self, topic: str, layout: Layout, codecs: Codecs | None) -> None:
        self._topic, self._max_bytes = layout.topics[topic], layout.max_message_bytes[topic]
        self._codecs = codecs

    def records(self, batch: Batch, refused: Iterable[Refused]) -> Iterator[Outgoing]:
        written = (
            letter.write(self._max_bytes)
            for row, its in groupby(refused, attrgetter("row"))
            for letter in self._letters(batch, row, list(its))
        )
        partition = batch.partition % self._topic.size
        while some := list(islice(written, _LETTERS_AT_ONCE)):
            keys, values, headers = zip(*some, strict=True)
            yield Outgoing(self._topic.name, partition, keys, values, headers)

    def _letters(self, batch: Batch, row: int, refused: list[Refused]) -> Iterator[Letter]:
        key, value = batch.keys[row], batch.values[row]
        packed = batch.headers[row] if batch.headers else NO_HEADERS
        record = key, value, unpack(packed)
        copies = len(refused) * (len(key or b"") + len(value or b"") + len(packed))
        hint = self._codecs.zero_hint(value, record[2]) if self._codecs else ""
        for number, (_, item, numbering, refusal) in enumerate(refused):
            detail = refusal.detail if item is None else f"item {item}: {refusal.detail}"
            if refusal.reason in (Reason.MISSING_EVIDENCE, Reason.INVALID_FIELD):
                detail += hint
            source = TopicSource(batch.topic, batch.partition, batch.offsets[row], item)
            carried = record if copies <= _REPEATED_BYTES or number == 0 else None
            yield Letter(refusal.reason, detail, source, numbering, carried)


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
