"""`publish`: a file to the input topic, keyed by stream."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

from fdrstream.config.kafka import KafkaSettings
from fdrstream.config.settings import Settings
from fdrstream.engine.admission import untestable
from fdrstream.errors import Failure, UsageError
from fdrstream.files.formats import Say
from fdrstream.files.messages import Message, messages
from fdrstream.files.needs import Needs, needs_of
from fdrstream.files.reading import InputFile, Reading
from fdrstream.files.titles import squeezed
from fdrstream.kafka_io.admin import Admin
from fdrstream.kafka_io.batches import BrokerError, Outgoing
from fdrstream.kafka_io.partitioning import Placement, rows_by_partition
from fdrstream.kafka_io.producers import Writer
from fdrstream.serve.layout import DEFAULT_PARTITIONS
from fdrstream.serve.new_topics import create_topic
from fdrstream.terminal import counted, tell

_FRAMING_BYTES = 100


class Publisher:
    def __init__(self, writer: Writer, topic: str, partitions: int, max_bytes: int) -> None:
        self._writer, self._topic = writer, topic
        self._partition_of = Placement(partitions)
        self.max_bytes = max_bytes - _FRAMING_BYTES

    def send(self, records: list[tuple[str, bytes]], home: str | None = None) -> None:
        """Pairs of stream and JSON. Returns when the broker has them all.

        Each goes to its stream's partition, or all to that of the stream `home`.
        """
        partitions = [self._partition_of[home or stream] for stream, _ in records]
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


class _Pass:
    """Once through a file, as messages."""

    def __init__(self, file: InputFile, settings: Settings, say: Say) -> None:
        own = needs_of(settings.policies, {})
        # The service's procedures may not be those configured here, so only batches go by them.
        needs = Needs(
            records=True,
            passes_on=True,
            batches=own.batches,
            kind_of=lambda stream: "batch" if own.kind_of(stream) == "batch" else "looks",
        )
        self.reading, self._needs, self._settings = (
            Reading(file, settings, needs, say),
            needs,
            settings,
        )
        if self.reading.mapping is not settings.field_mapping:
            field = min(settings.mapping.keys() - self.reading.mapping.sources.keys())
            raise UsageError(
                f"--map {field} cannot be published: the service would still take {field} from "
                f"{settings.mapping[field]!r}, as [mapping] says"
            )

    def __iter__(self) -> Iterator[list[Message]]:
        for rows, events in self.reading:
            refused = untestable(events, self._settings.policies)
            self.reading.order.add(rows, events)
            yield messages(self.reading, rows, events, refused, self._needs, self._settings.limits)

    def refuse_if_sorted(self) -> None:
        if by_evidence := self.reading.order.by_evidence():
            raise Failure(
                f"{self.reading.file.label}: {by_evidence}, which voids the guarantee, so nothing "
                "was sent. Give their true order with --order-by COLUMN, or send them as they are "
                "with --allow-sorted"
            )


def publish(file: InputFile, settings: Settings, allow_sorted: bool = False) -> int:
    """Rows that cannot be tested are sent too, and become dead letters. Returns how many went."""
    home, largest = (None, None) if file.is_pipe else _rehearse(file, settings, allow_sorted)
    real = _Pass(file, settings, tell)
    sent = dead = unsent = records = 0
    with open_publisher(settings.kafka) as publisher:
        if largest:
            largest.check_fits(file, publisher.max_bytes)
        for number, chunk in enumerate(real):
            if file.is_pipe and number == 0 and not allow_sorted:
                real.refuse_if_sorted()  # all that can be seen of a pipe before any is sent
            home = home or _common_home(chunk)
            fitting = [message for message in chunk if _fits(message, file, publisher.max_bytes)]
            publisher.send([(message.key, message.value) for message in fitting], home)
            records += len(fitting)
            sent += sum([message.tests for message in fitting])
            dead += sum([message.refused for message in fitting])
            unsent += len(chunk) - len(fitting)
    real.reading.warn()
    if any(squeezed(title) == "batch" for title in real.reading.plan.passed_over):
        tell("rows went one by one: for batches, give the service's --procedure or --config")
    what = counted(records, "row" if sent == records else "record")
    tests = "" if sent == records else f" with {counted(sent, 'test')}"
    parts = [f"published {what}{tests} to {settings.kafka.input_topic}"]
    parts += [f"{dead:,} cannot be tested and will be dead letters"] * bool(dead)
    parts += [f"{counted(unsent, 'row')} refused"] * bool(unsent)
    tell("; ".join(parts + real.reading.remarks.sentences()))
    return sent


def _rehearse(
    file: InputFile, settings: Settings, allow_sorted: bool
) -> tuple[str | None, Message | None]:
    """A fault in the file must not leave half of it published. Finds the largest batch too."""
    rehearsal, home = _Pass(file, settings, lambda text: None), None
    largest: list[Message] = []
    for chunk in rehearsal:
        home = home or _common_home(chunk)
        batches = [message for message in chunk if message.is_batch]
        largest = sorted([*largest, *batches], key=lambda message: message.size)[-1:]
    if not allow_sorted:
        rehearsal.refuse_if_sorted()
    return home, next(iter(largest), None)


def _common_home(chunk: list[Message]) -> str | None:
    """Once a record has tests of several streams, only a single partition keeps them in order."""
    return next((message.key for message in chunk if message.spans_streams), None)


def _fits(message: Message, file: InputFile, max_bytes: int) -> bool:
    if message.size <= max_bytes:
        return True
    message.check_fits(file, max_bytes)
    tell(f"{file.name}:{message.line}: too_large: {message.size} bytes do not fit the topic")
    return False
