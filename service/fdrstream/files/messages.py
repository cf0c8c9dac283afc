"""Rows as the Kafka records that the service will decide as `decide` decides the rows."""

from collections.abc import Container, Iterator

from msgspec import Struct

from fdrstream.config.settings import Limits
from fdrstream.errors import Failure
from fdrstream.events.records import Event, Refusal
from fdrstream.files.input_file import InputFile
from fdrstream.files.needs import Needs
from fdrstream.files.reading import Reading
from fdrstream.files.rows import Rows


class Message(Struct, gc=False):
    key: str
    value: bytes
    line: int
    tests: int = 0
    refused: int = 0  # of its tests, those that will be dead letters
    spans_streams: bool = False
    batch: int | None = None  # if it is one row of a batch
    is_batch: bool = False  # if it was put together from rows

    @property
    def size(self) -> int:
        return len(self.key.encode()) + len(self.value)

    def check_fits(self, file: InputFile, max_bytes: int, max_tests: int | None = None) -> None:
        """A batch that was cut in two would be decided as two."""
        if self.is_batch and (self.size > max_bytes or self.tests > (max_tests or self.tests)):
            raise Failure(
                f"{file.label} line {self.line}: a batch travels as one record, and this one, of "
                f"{self.tests:,} tests and {self.size:,} bytes, is over the topic's "
                "max.message.bytes, limits.max_record_bytes or limits.max_tests_per_record"
            )


def messages(
    reading: Reading,
    rows: Rows,
    events: list[Event | Refusal],
    refused: Container[int],
    needs: Needs,
    limits: Limits,
) -> list[Message]:
    default = reading.file.stream
    found = [Message("", value, line) for value, line in zip(rows.values, rows.lines, strict=True)]
    for position, (event, row) in enumerate(zip(events, rows.origins, strict=True)):
        message = found[row]
        message.tests += 1
        message.refused += position in refused
        if isinstance(event, Event):
            message.spans_streams |= bool(message.key) and message.key != event.stream
            if not message.key or event.keyed:  # a test that names no stream takes the key
                message.key = event.stream
            if rows.batches and rows.batches[position] >= 0:
                message.batch = rows.batches[position]
    for message in found:
        message.key = message.key or reading.decoder.stream_named_in(message.value) or default
    if not any(message.batch is not None for message in found):
        return found
    joined = list(_joined(found, needs))
    if reading.mapping.lists and any(message.is_batch for message in joined):
        raise Failure("rows cannot be sent as batches under a [mapping] with *, which has its own")
    for message in joined:
        message.check_fits(reading.file, limits.max_record_bytes, limits.max_tests_per_record)
    return joined


def _joined(rows: list[Message], needs: Needs) -> Iterator[Message]:
    """Each stream's rows of a batch as one record, in the place of the first of them."""
    groups: dict[object, list[Message]] = {}
    for position, row in enumerate(rows):
        groups.setdefault(position if row.batch is None else (row.key, row.batch), []).append(row)
    for group in groups.values():
        first = group[0]
        if len(group) == 1 or needs.kind_of(first.key) != "batch":
            yield from group
        else:
            value = b'{"tests":[%b]}' % b",".join(row.value for row in group)
            refused = sum(row.refused for row in group)
            yield Message(first.key, value, first.line, len(group), refused, is_batch=True)
