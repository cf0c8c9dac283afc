"""`decisions`: the committed records of the output topic, chosen and printed."""

import sys
import time
from collections.abc import Iterator
from contextlib import closing
from typing import NamedTuple

import msgspec

from fdrstream.commands.decision_table import DecisionTable
from fdrstream.config.kafka import KafkaSettings
from fdrstream.errors import Failure
from fdrstream.events.records import Decision
from fdrstream.kafka_io.admin import Admin, Topic
from fdrstream.kafka_io.batches import Batch, BrokerError, Partition
from fdrstream.kafka_io.consumers import LogReader
from fdrstream.terminal import counted, tell

_FOLLOW_SECONDS = 0.25
_decode = msgspec.json.Decoder(Decision).decode


class Choice(NamedTuple):
    """An empty set allows all."""

    streams: frozenset[str]
    ids: frozenset[str]
    discoveries: bool

    def allows(self, decision: Decision) -> bool:
        return (
            (not self.streams or decision.stream in self.streams)
            and (not self.ids or decision.id in self.ids)
            and (decision.discovery or not self.discoveries)
        )


class _Output:
    """Gives each committed record once, and None whenever it has caught up."""

    def __init__(self, kafka: KafkaSettings) -> None:
        self._kafka = kafka
        self._topic_id: str | None = None
        self._positions: dict[Partition, int] = {}

    def read(self) -> Iterator[Batch | None]:
        with closing(Admin(self._kafka)) as admin, closing(LogReader(self._kafka)) as reader:
            partitions = self._topic(admin).partitions()
            yield from self._read_to(admin.offsets(partitions, "stable"), admin, reader)
            # Committed records can lie behind an open transaction. If it hangs, this says so.
            if admin.offsets(partitions, "end") != self._positions:
                yield from self._read_to(admin.settled_offsets(partitions), admin, reader)

    def follow(self) -> Iterator[Batch | None]:
        while True:
            try:
                yield from self._follow_until_failure()
            except BrokerError as error:
                if self._topic_id is None:  # a wrong address is likelier than an outage
                    raise
                tell(f"{error}; trying again")
                time.sleep(1)

    def _follow_until_failure(self) -> Iterator[Batch | None]:
        with closing(Admin(self._kafka)) as admin, closing(LogReader(self._kafka)) as reader:
            while True:
                ends = admin.offsets(self._topic(admin).partitions(), "stable")
                yield from self._read_to(ends, admin, reader)
                time.sleep(_FOLLOW_SECONDS)

    def _topic(self, admin: Admin) -> Topic:
        name = self._kafka.output_topic
        if (topic := admin.topics([name]).get(name)) is None:
            # A broker that is starting can deny a topic for a moment.
            kind = Failure if self._topic_id is None else BrokerError
            raise kind(f"there is no output topic {name}; check --output-topic")
        if topic.id != self._topic_id:
            self._topic_id, self._positions = topic.id, {}
        return topic

    def _read_to(
        self, ends: dict[Partition, int], admin: Admin, reader: LogReader
    ) -> Iterator[Batch | None]:
        positions = self._positions
        behind = [at for at in sorted(ends) if positions.setdefault(at, 0) < ends[at]]
        starts = admin.offsets(behind, "start") if behind else {}
        if any(starts[at] > positions[at] for at in behind):
            tell(f"{self._kafka.output_topic} no longer holds its earliest decisions")
        for at in behind:  # one by one, so that the same topic always prints in the same order
            for batch in reader.read({at: max(starts[at], positions[at])}, ends):
                if batch.offsets:
                    positions[at] = batch.offsets[-1] + 1
                    yield batch
            positions[at] = ends[at]
        yield None


def show_decisions(kafka: KafkaSettings, choice: Choice, *, follow: bool, as_json: bool) -> None:
    output, table = _Output(kafka), DecisionTable()
    read = shown = foreign = 0
    for batch in output.follow() if follow else output.read():
        if batch is None:
            table.flush()
            sys.stdout.flush()
            if foreign:
                tell(f"left out {counted(foreign, 'record')} that no fdrstream wrote as a decision")
                foreign = 0
            continue
        for value in batch.values:
            try:
                decision = _decode(value := value or b"")
            except (ValueError, RecursionError):
                foreign += 1
                continue
            read += 1
            if choice.allows(decision):
                shown += 1
                if as_json:  # in JSON, a line break can only stand between values
                    sys.stdout.buffer.write(b" ".join(value.splitlines()) + b"\n")
                else:
                    table.add(decision)
    if not shown:
        tell(f"nothing to show: {kafka.output_topic} holds {counted(read, 'decision')}")
