"""The marks of dead letters that were published again. They go with the state to a new group."""

from contextlib import closing

from fdrstream.commands.dead_letters.reading import retried_topic
from fdrstream.commands.dead_letters.retrying import create_retried_topic
from fdrstream.commands.state.positions import same_topic
from fdrstream.config.kafka import KafkaSettings
from fdrstream.kafka_io.admin import Admin
from fdrstream.kafka_io.batches import Outgoing
from fdrstream.kafka_io.consumers import LogReader
from fdrstream.state.copies import Origin


def read_retried(kafka: KafkaSettings, admin: Admin) -> list[bytes]:
    if not (topics := admin.topics([retried_topic(kafka)])):
        return []
    partitions = topics[retried_topic(kafka)].partitions()
    with closing(LogReader(kafka)) as reader:
        batches = reader.read(admin.offsets(partitions, "start"), admin.offsets(partitions, "end"))
        return [value for batch in batches for value in batch.values if value]


def retried_for(origin: Origin | None, kafka: KafkaSettings, admin: Admin) -> list[Outgoing]:
    """The copy's marks that this group lacks, if it has the same letters."""
    if not (origin and origin.retried):
        return []
    letters = admin.topics([kafka.dead_letter_topic])[kafka.dead_letter_topic]
    had = set(read_retried(kafka, admin))
    values = [value for value in origin.retried if value not in had]
    if not (values and same_topic(origin.dead_letter_id, letters.id)):
        return []
    create_retried_topic(admin, kafka)
    return [Outgoing(retried_topic(kafka), 0, [None] * len(values), values)]
