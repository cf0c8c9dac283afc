"""Publishing dead letters again, each at most once.

They go through the repartition topic, so they keep their source, their default id and their choice
of items. The same transaction marks them in `<group>.retried`. Every run takes the same
transactional id before it reads the marks, which ends any other run, dead or alive.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from itertools import groupby

from fdrstream.commands.dead_letters.guard import Guard
from fdrstream.commands.dead_letters.reading import Choice, Mailbox, Posted, retried_topic
from fdrstream.config.kafka import KafkaSettings
from fdrstream.config.settings import Settings
from fdrstream.errors import Failure
from fdrstream.kafka_io.admin import Admin
from fdrstream.kafka_io.batches import Batch, Outgoing
from fdrstream.kafka_io.headers import pack_column
from fdrstream.kafka_io.letter_format import Record
from fdrstream.kafka_io.producers import TransactionalWriter
from fdrstream.serve.new_topics import OUTPUT, create_topic
from fdrstream.serve.rerouting import Parcel
from fdrstream.state.retried import write_marks
from fdrstream.terminal import counted, tell

_RUN_LETTERS, _RUN_BYTES = 2000, 4 << 20  # of a transaction, unless one record has more
_MARKS_PER_VALUE = 20  # so that they fit any topic


class _Row:
    """One record, and the letters about it."""

    def __init__(self, posted: list[Posted], record: Record) -> None:
        self.posted, self.record = posted, record
        self.source, self.numbering = posted[0].letter.source, posted[0].letter.numbering
        items = {letter.source.item for _, _, letter, _ in posted}
        self.picks = sorted(item for item in items if item is not None) or None


def create_retried_topic(admin: Admin, kafka: KafkaSettings) -> None:
    if not admin.topics([retried_topic(kafka)]):
        create_topic(admin, retried_topic(kafka), 1, OUTPUT)  # kept for good


def retry(settings: Settings, choice: Choice) -> None:
    with ExitStack() as clients:
        run = _Retry(settings, clients)
        try:
            run.publish(choice)
        finally:
            tell(
                f"published {counted(run.published, 'dead letter')} again",
                *(f"left {count:,}: {why}" for why, count in run.left.items()),
            )


class _Retry:
    def __init__(self, settings: Settings, clients: ExitStack) -> None:
        self._settings, self._kafka = settings, (kafka := settings.kafka)
        self.published, self.left = 0, Counter[str]()
        admin = clients.enter_context(closing(Admin(kafka)))
        transit, self._marks_topic = kafka.repartition_topic, retried_topic(kafka)
        topics = admin.topics([transit])
        if transit not in topics:
            raise Failure(f"there is no topic {transit}; check --group")
        create_retried_topic(admin, kafka)
        configs = admin.configs([transit, self._marks_topic])
        limits = {name: config.max_message_bytes for name, config in configs.items()}
        self._homes = min(topics[transit].size, kafka.home_partitions or topics[transit].size)
        self._max_bytes = limits[transit]
        writer = TransactionalWriter(kafka, limits, f"{kafka.group}.retry")
        self._writer = clients.enter_context(closing(writer))
        self._mailbox = Mailbox(kafka, admin, clients)
        if self._mailbox.span(self._marks_topic) is None:
            raise Failure(f"not every broker knows {self._marks_topic} yet; try again")
        self._seen: set[int] = set()

    def publish(self, choice: Choice) -> None:
        guard = Guard(self._settings, self._mailbox, choice, self.left)
        letters = filter(guard.lets_go, self._mailbox.waiting(choice))
        for run in _runs(_rows(letters)):
            self._commit(run)
        if self._mailbox.retried:
            self.left["published again before"] = self._mailbox.retried

    def _commit(self, run: list[_Row]) -> None:
        fresh = [row for row in run if self._is_first(row)]
        self._writer.begin()
        stranded: list[_Row] = []
        for (partition, numbering), its in groupby(
            fresh, lambda r: (r.source.partition, r.numbering)
        ):
            stranded += self._send(list(its), partition, numbering)
        if stranded:
            self.left[f"too large for {self._kafka.repartition_topic}"] += sum(
                len(row.posted) for row in stranded
            )
        marks = [posted.mark for row in run if row not in stranded for posted in row.posted]
        starts = range(0, len(marks), _MARKS_PER_VALUE)
        if values := [write_marks(marks[at : at + _MARKS_PER_VALUE]) for at in starts]:
            self._writer.send(Outgoing(self._marks_topic, 0, [None] * len(values), values))
        self._writer.commit_without_offsets()
        self.published += len(marks)

    def _is_first(self, row: _Row) -> bool:
        """A record that was read twice has two letters, and goes once for both."""
        same = hash((row.source.partition, row.source.offset, *row.record[:2]))
        items: Sequence[int | None] = row.picks or (None,)
        wanted = {hash((same, item)): item for item in items}
        new = [item for digest, item in wanted.items() if digest not in self._seen]
        self._seen.update(wanted)
        row.picks = [item for item in new if item is not None] or None
        return bool(new)

    def _send(self, rows: list[_Row], partition: int, numbering: str) -> list[_Row]:
        """Returns those that do not fit."""
        keys, values, headers = map(list, zip(*(row.record for row in rows), strict=True))
        offsets = [row.source.offset for row in rows]
        records = Batch(
            self._kafka.input_topic, partition, offsets, keys, values, pack_column(headers)
        )
        parcel = Parcel(records, [row.picks for row in rows], numbering, self._max_bytes)
        if bundles := list(parcel.bundles()):
            topic, home = self._kafka.repartition_topic, partition % self._homes
            self._writer.send(Outgoing(topic, home, [None] * len(bundles), bundles))
        return [rows[at] for at in parcel.oversized()]


def _rows(letters: Iterable[Posted]) -> Iterator[_Row]:
    def record(posted: Posted) -> tuple[object, ...]:
        letter, carrier = posted.letter, posted.carrier
        return posted.origin, letter.numbering, carrier and carrier.record

    for (*_, its_record), its in groupby(letters, record):
        yield _Row(list(its), its_record)  # type: ignore[arg-type]


def _runs(rows: Iterable[_Row]) -> Iterator[list[_Row]]:
    run: list[_Row] = []
    letters = size = 0
    for row in rows:
        run.append(row)
        letters, size = letters + len(row.posted), size + len(row.record[1] or b"")
        if letters >= _RUN_LETTERS or size >= _RUN_BYTES:
            yield run
            run, letters, size = [], 0, 0
    if run:
        yield run
