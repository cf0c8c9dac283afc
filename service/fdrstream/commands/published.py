"""The output topic up to one moment, to be read as often as needed."""

from collections.abc import Iterator
from contextlib import closing

import msgspec
from tqdm import tqdm

from fdrstream.config.kafka import KafkaSettings
from fdrstream.events.records import Decision, TopicSource
from fdrstream.kafka_io.admin import Admin
from fdrstream.kafka_io.batches import Partition
from fdrstream.kafka_io.consumers import LogReader
from fdrstream.state.baselines import Place

_decode = msgspec.json.Decoder(Decision).decode


def place_of(decision: Decision) -> Place:
    return decision.life or 1, decision.serial


def has_default_id(decision: Decision) -> bool:
    try:
        return decision.id == str(msgspec.convert(decision.source, TopicSource))
    except ValueError:
        return False


class Published:
    """A topic that does not exist is empty."""

    def __init__(self, kafka: KafkaSettings, admin: Admin) -> None:
        self._kafka, self.name = kafka, kafka.output_topic
        self.topic = admin.topics([self.name]).get(self.name)
        self.id = self.topic.id if self.topic else ""
        self.starts: dict[Partition, int] = {}
        self.ends: dict[Partition, int] = {}
        if self.topic:
            self.starts = admin.offsets(self.topic.partitions(), "start")
            self.ends = admin.settled_offsets(self.topic.partitions())

    def records(self, strict: bool = False) -> Iterator[tuple[Partition, int, Decision | None]]:
        """With their offsets; None is no decision. If `strict`, expiry meanwhile is an error."""
        if not (total := sum(self.ends.values()) - sum(self.starts.values())):
            return
        bar = tqdm(total=total, unit=" decisions", disable=None, leave=False, delay=0.5)
        with bar, closing(LogReader(self._kafka, strict)) as reader:
            for batch in reader.read(self.starts, self.ends):
                bar.update(len(batch.offsets))
                at = batch.topic, batch.partition
                for offset, value in zip(batch.offsets, batch.values, strict=True):
                    try:
                        decision = _decode(value or b"")
                    except (ValueError, RecursionError):
                        decision = None
                    yield at, offset, decision

    def decisions(self) -> Iterator[Decision]:
        return (decision for _, _, decision in self.records(strict=True) if decision)
