"""Any supported file as chunks of events.

1. `formats` opens the file, and makes its `Plan` from the first rows.
2. Each row becomes a JSON record, as on the input topic: `tables` and `cells`, or `json_records`.
3. `arranging` sorts the rows if it is asked to, and keeps batches whole.
4. The service's own decoder makes events of the records, so a file means what it means on Kafka.
   Where every cell is plain, `shortcut` gets the same events sooner.
5. `order` watches them go by.
"""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack

from fdrstream.config.settings import Settings
from fdrstream.errors import Failure, excerpt
from fdrstream.events.decoded import Decoded
from fdrstream.events.decoding import Decoder
from fdrstream.events.mapping import FieldMapping
from fdrstream.events.models import EVENT_FIELDS
from fdrstream.events.records import Event, Refusal
from fdrstream.files.arranging import sorted_rows, whole_batches
from fdrstream.files.columns import Columns
from fdrstream.files.formats import Opened, Say, open_file, open_table
from fdrstream.files.input_file import DEFAULT_STREAM, InputFile, UnreadableFile
from fdrstream.files.json_files import OBJECTS
from fdrstream.files.needs import Needs
from fdrstream.files.order import OrderWatch
from fdrstream.files.plan import Plan, Remark, Remarks
from fdrstream.files.rows import Aside, Rows
from fdrstream.files.shortcut import LEAST_RECORD_BYTES
from fdrstream.files.tables import Table
from fdrstream.files.text import original_bytes
from fdrstream.terminal import tell

__all__ = ["DEFAULT_STREAM", "InputFile", "Reading", "check_readable", "read_events"]

Chunk = tuple[Rows, list[Event | Refusal]]


class Reading:
    """One pass through a file, or through a `table` in memory that stands for it."""

    def __init__(
        self,
        file: InputFile,
        settings: Settings,
        needs: Needs,
        say: Say = tell,
        table: Table | None = None,
    ) -> None:
        self.file, self._needs, self._say, self._table = file, needs, say, table
        self.mapping, self._limits = _mapping(file, settings.field_mapping), settings.limits
        limits = settings.limits
        self.decoder = Decoder(self.mapping, limits.max_record_bytes, limits.max_tests_per_record)
        self.plan, self.remarks = Plan([]), Remarks()
        self.order = OrderWatch(needs.kind_of if needs.looks or needs.batches else None)
        self._line = self._item = 0  # of the latest event

    def __iter__(self) -> Iterator[Chunk]:
        """Says the plan first. Give each chunk to `order` once the engine has seen it."""
        try:
            with ExitStack() as stack:
                self.plan, chunks = self._open(stack)
                arranged = filter(None, self._arranged(chunks))
                rows = next(arranged, None)
                self._tell(str(self.plan))
                while rows:
                    yield rows, self._decode(rows)
                    rows = next(arranged, None)
        except UnreadableFile as error:
            raise Failure(f"{self.file.label} {error}") from None

    def _tell(self, text: str) -> None:
        self._say(f"{self.file.label}: {text}")

    def _open(self, stack: ExitStack) -> Opened:
        needs = self._needs
        if not self.mapping.is_native or self._limits.max_record_bytes < LEAST_RECORD_BYTES:
            needs = needs._replace(records=True)
        columns = Columns(self.file, self.mapping, needs)
        if self._table:
            return open_table(self._table, columns, self.remarks)
        return open_file(columns, self._limits.max_record_bytes, self.remarks, self._tell, stack)

    def _arranged(self, chunks: Iterable[Rows]) -> Iterable[Rows]:
        if Aside.SORT_KEY in self.plan.asides:
            chunks = sorted_rows(chunks, self.plan, self.remarks)
        return whole_batches(chunks) if Aside.BATCH in self.plan.asides else chunks

    def _decode(self, rows: Rows) -> list[Event | Refusal]:
        if rows.events is None:
            keys = [original_bytes(self.file.stream)] * len(rows)
            decoded = self.decoder.decode(keys, rows.values)
        else:
            decoded = Decoded(rows.events, range(len(rows)), [None] * len(rows))
        if Aside.FAULT in rows.aside:
            faults = rows.aside[Aside.FAULT]
            decoded = decoded.with_tests([(faults[n] or e, n, i) for e, n, i in decoded.tests()])
        rows.origins, rows.items = decoded.rows, decoded.items
        self.remarks[Remark.UNSELECTED_RECORD] += decoded.skipped_records
        self.remarks[Remark.UNSELECTED_ITEM] += decoded.skipped_items
        if self._needs.batches:
            # A record of several tests is a batch by itself, as on Kafka.
            runs = rows.by_event(rows.get(Aside.BATCH))
            places = zip(runs, decoded.rows, decoded.items, strict=True)
            rows.batches = [
                ~n if run is None or item is not None else run for run, n, item in places
            ]
        if self.plan.layout[0] == OBJECTS:
            rows.items = list(map(self._place_on_line, rows.by_event(rows.lines), rows.items))
        return decoded.events

    def _place_on_line(self, line: int, item: int | None) -> int | None:
        """The records of an array may share a line, and must not share a default id."""
        if line == self._line:
            item = max(self._item + 1, item or 0)
        self._line, self._item = line, item or 0
        return item

    def warnings(self) -> list[str]:
        """On the order of the rows that have been watched."""
        found = []
        if by_evidence := self.order.by_evidence():
            found.append(
                f"{by_evidence}. No error rate is guaranteed for tests in such an order. Put them "
                "in the order in which they were run or planned, as with --order-by COLUMN"
            )
        if against_time := self.order.against_time():
            plan, own = self.plan, self.plan.column("timestamp")
            at = plan.asides.get(Aside.TIME)
            title = plan.titles[at] if at is not None else own.title if own else "timestamp"
            found.append(
                f"by {excerpt(title)}, {against_time}. Tests are decided in the order of the rows; "
                f"to take them by time, use --order-by {excerpt(title)}"
            )
        return found

    def warn(self) -> None:
        for warning in self.warnings():
            self._say(f"warning: {self.file.label}: {warning}")


def _mapping(file: InputFile, configured: FieldMapping) -> FieldMapping:
    """A column of --map goes where the mapping looks for its field, if it has a place to itself."""
    paths = [path for field in EVENT_FIELDS for path in configured.paths(field)]
    kept = {
        field: source
        for field, source in configured.sources.items()
        if field not in file.columns or (paths.count(source) == 1 and file.columns[field])
    }
    return configured if kept == configured.sources else FieldMapping(kept, configured.selection)


def read_events(file: InputFile, settings: Settings) -> Iterator[Chunk]:
    """For any procedure, with all that there is to say of the file on standard error."""
    reading = Reading(file, settings, Needs())
    for rows, events in reading:
        yield rows, events
        reading.order.add(rows, events)
    tell(*reading.remarks.sentences())
    reading.warn()


def check_readable(file: InputFile, settings: Settings) -> None:
    """Raise now what `read_events` would raise later. A pipe cannot be checked."""
    if not file.is_pipe:
        for _ in Reading(file, settings, Needs(), say=lambda text: None):
            pass
