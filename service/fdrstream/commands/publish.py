"""`publish`: a file to the input topic, keyed by stream."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

from fdrstream.config.kafka import KafkaSettings
from fdrstream.config.settings import Settings
from fdrstream.events.decoding import Decoder
from fdrstream.events.records import Event
from fdrstream.files.reading import InputFile, check_readable, read_events
from fdrstream.kafka_io.admin import Admin
from fdrstream.kafka_io.batches import BrokerError, Outgoing
from fdrstream.kafka_io.partitioning import Placement, rows_by_partition
from fdrstream.kafka_io.producers import Writer
from fdrstream.serve.layout import DEFAULT_PARTITIONS, create_topic
from fdrstream.terminal import counted, tell

_FRAMING_BYTES = 100


class Publisher:
    def __init__(self, writer: Writer, topic: str, partitions: int, max_bytes: int) -> None:
        self._writer, self._topic = writer, topic
        self._partition_of = Placement(partitions)
        self.max_bytes = max_bytes - _FRAMING_BYTES

    def send(self, records: list[tuple[str, bytes]]) -> None:
        """Pairs of stream and JSON. Returns when the broker has them all."""
        partitions = [self._partition_of[stream] for stream, _ in records]
        for number, rows in rows_by_partition(partitions).items():
            keys = [records[row][0].encode() for row in rows]
            values = [records[row][1] for row in rows]
            self._writer.send(Outgoing(self._topic, number, keys, values))
        self._writer.flush()


@contextmanager
def open_publisher(kafka: KafkaSettings) -> Iterator[Publisher]:
    name = kafka.input_topic
    with closing(Admin(kafka)) as admin:
        if not admin.topics([name]):
            create_topic(admin, name, kafka.partitions or DEFAULT_PARTITIONS)
        max_bytes = admin.configs([name])[name].max_message_bytes
        if (topic := admin.topics([name]).get(name)) is None:
            raise BrokerError(f"not every broker knows {name} yet; try again")
    with closing(Writer(kafka, {name: max_bytes})) as writer:
        yield Publisher(writer, name, topic.size, max_bytes)


def publish(file: InputFile, settings: Settings) -> int:
    """Rows that cannot be tested are sent too, and become dead letters. Returns how many went."""
    check_readable(file, settings)  # a fault in the file must not leave half of it published
    decoder = Decoder(settings.field_mapping, settings.limits.max_record_bytes)
    sent = untestable = unsent = 0
    with open_publisher(settings.kafka) as publisher:
        for rows, events in read_events(file, settings):
            records = []
            for line, value, event in zip(rows.lines, rows.values, events, strict=True):
                named = event.stream if isinstance(event, Event) else decoder.stream_named_in(value)
                stream = named or file.stream
                if (size := len(value) + len(stream.encode())) > publisher.max_bytes:
                    tell(f"{file.name}:{line}: too_large: {size} bytes do not fit the topic")
                    unsent += 1
                else:
                    records.append((stream, value))
                    untestable += not isinstance(event, Event)
            publisher.send(records)
            sent += len(records)
    tell(
        f"published {counted(sent, 'row')} to {settings.kafka.input_topic}"
        + (f"; {untestable:,} cannot be tested and will be dead letters" if untestable else "")
        + (f"; {counted(unsent, 'row')} refused" if unsent else "")
    )
    return sent
