"""The dead letters that are still waiting."""

from collections.abc import Iterator
from contextlib import ExitStack, closing
from typing import NamedTuple

from fdrstream.config.kafka import KafkaSettings
from fdrstream.errors import Failure
from fdrstream.kafka_io.admin import Admin
from fdrstream.kafka_io.batches import Batch, Partition
from fdrstream.kafka_io.consumers import LogReader
from fdrstream.kafka_io.headers import NO_HEADERS, unpack
from fdrstream.kafka_io.letter_format import Letter, read_letter
from fdrstream.state.retried import Mark, read_marks

_CARRIERS = 1024
Span = tuple[dict[Partition, int], dict[Partition, int]]


class Posted(NamedTuple):
    partition: int
    offset: int
    letter: Letter
    carrier: Letter | None  # this letter or an earlier one, whichever holds the record

    @property
    def origin(self) -> tuple[int, int]:
        return self.letter.source.partition, self.letter.source.offset

    @property
    def mark(self) -> Mark:
        return self.partition, self.offset, *self.origin


class Choice(NamedTuple):
    """An empty set allows all."""

    reasons: frozenset[str] = frozenset()
    detail: str = ""
    places: frozenset[tuple[int, int]] = frozenset()

    def allows(self, posted: Posted) -> bool:
        return (
            (not self.reasons or posted.letter.reason in self.reasons)
            and self.detail in posted.letter.detail
            and (not self.places or (posted.partition, posted.offset) in self.places)
        )


def retried_topic(kafka: KafkaSettings) -> str:
    return f"{kafka.group}.retried"


class Mailbox:
    """The letters that were there when it was made."""

    def __init__(self, kafka: KafkaSettings, admin: Admin, clients: ExitStack) -> None:
        self._admin, self._reader = admin, clients.enter_context(closing(LogReader(kafka)))
        if (span := self.span(kafka.dead_letter_topic)) is None:
            raise Failure(f"there is no topic {kafka.dead_letter_topic}; check --dead-letter-topic")
        self._span = span
        self._retried: set[Mark] = set()
        for batch in self.batches(self.span(retried_topic(kafka))):
            for offset, value in zip(batch.offsets, batch.values, strict=True):
                self._retried.update(read_marks(value, f"{batch.topic} offset {offset}"))
        self.retried = self.foreign = 0  # of the last reading

    def span(self, name: str) -> Span | None:
        if (topic := self._admin.topics([name]).get(name)) is None:
            return None
        partitions = topic.partitions()
        return self._admin.offsets(partitions, "start"), self._admin.settled_offsets(partitions)

    def batches(self, span: Span | None) -> Iterator[Batch]:
        """One partition after another, so that a topic is always read in the same order."""
        starts, ends = span or ({}, {})
        for at in sorted(starts):
            yield from self._reader.read({at: starts[at]}, ends)

    def waiting(self, choice: Choice) -> Iterator[Posted]:
        self.retried = 0
        for posted in filter(choice.allows, self.letters()):
            if posted.mark in self._retried:
                self.retried += 1
            else:
                yield posted

    def letters(self) -> Iterator[Posted]:
        self.foreign = 0
        # Instances write side by side, so a record's letters need not be neighbours.
        carried: dict[tuple[str, int, int], Letter] = {}
        for batch in self.batches(self._span):
            headers = batch.headers or [NO_HEADERS] * len(batch.offsets)
            rows = zip(batch.offsets, batch.keys, batch.values, headers, strict=True)
            for offset, key, value, packed in rows:
                if (letter := read_letter(key, value, unpack(packed))) is None:
                    self.foreign += 1
                    continue
                origin = letter.source.topic, letter.source.partition, letter.source.offset
                if letter.record and letter.source.item is not None:
                    carried.pop(origin, None)
                    carried[origin] = letter
                    if len(carried) > _CARRIERS:
                        del carried[next(iter(carried))]
                carrier = letter if letter.record else carried.get(origin)
                yield Posted(batch.partition, offset, letter, carrier)
