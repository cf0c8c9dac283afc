"""Any supported file as batches of events. The content tells the format, not the name."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, repeat
from pathlib import Path

from fdrstream.config.settings import Settings
from fdrstream.errors import Failure, excerpt
from fdrstream.events.decoding import Decoder, with_p_values
from fdrstream.events.records import Event, FileSource, Refusal
from fdrstream.files.columns import Columns
from fdrstream.files.json_files import read_json_lines, read_json_objects, respell_keys
from fdrstream.files.rows import Rows
from fdrstream.files.tables import HEADER_SEARCH_LINES, TableReader, find_header
from fdrstream.files.text import Lines, UnreadableFile, open_lines, original_bytes

DEFAULT_STREAM = "default"
# An array, or an object that goes on past its first line.
_JSON_OVER_LINES = re.compile(r'\[\s*[{\]]|\{\s*\n|\{.*,\s*\n\s*"')
_JSON_LINE = re.compile(r'^[ \t]*\{[ \t]*"', re.MULTILINE)


@dataclass(frozen=True)
class InputFile:
    path: str  # "-" is standard input
    stream: str = DEFAULT_STREAM  # for rows that name none
    encoding: str | None = None
    decimal: str | None = None

    @property
    def name(self) -> str:
        return original_bytes(str(Path(self.path))).decode(errors="replace")

    @property
    def is_pipe(self) -> bool:
        path = Path(self.path)
        return self.path == "-" or path.is_fifo() or path.is_char_device()

    def sources(self, rows: Rows) -> list[FileSource]:
        return list(map(FileSource, repeat(self.name), rows.lines))


def read_events(
    file: InputFile, settings: Settings
) -> Iterator[tuple[Rows, list[Event | Refusal]]]:
    """Each batch of rows, with what each row means."""
    limit = settings.limits.max_record_bytes
    decoder = Decoder(settings.field_mapping, limit)
    key = original_bytes(file.stream)
    try:
        with open_lines(file.path, file.encoding, 2 * limit) as groups:
            for rows in _rows(groups, file, Columns(settings.field_mapping), limit):
                events = decoder.parse([key] * len(rows.values), rows.values)
                for position, refusal in rows.broken.items():
                    events[position] = refusal
                if events:
                    yield rows, with_p_values(events)
    except UnreadableFile as error:
        raise Failure(f"{'the input' if file.path == '-' else file.name} {error}") from None


def check_readable(file: InputFile, settings: Settings) -> None:
    """Raise now what `read_events` would raise later. A pipe cannot be checked."""
    if not file.is_pipe:
        for _ in read_events(file, settings):
            pass


def _rows(groups: Iterator[Lines], file: InputFile, columns: Columns, limit: int) -> Iterator[Rows]:
    csv.field_size_limit(limit)
    head, start = Lines(1, []), ""
    for group in groups:
        head.lines.extend(group.lines)
        start = "".join(head.lines[:HEADER_SEARCH_LINES]).lstrip()
        everything = chain([head], groups)
        if _JSON_OVER_LINES.match(start):
            return respell_keys(read_json_objects(everything, limit), columns)
        if _JSON_LINE.search(start) and not find_header(head.lines[:1], columns):
            return respell_keys(read_json_lines(everything), columns)
        header = find_header(head.lines, columns)
        # A pipe may bring a title alone: wait for one line more.
        if header and (header.row + 1 < len(head.lines) or len(header.titles) > 1):
            return TableReader(header, columns, file.decimal).read(head, groups)
        if len(head.lines) >= HEADER_SEARCH_LINES or len(start) > limit:
            break
    if start and not find_header(head.lines, columns):
        evidence = next(name for name, field in columns.field_of.items() if field == "p_value")
        raise UnreadableFile(
            f"has no header with a column {evidence}, e_value or summary fields; it starts "
            f"{excerpt(start.splitlines()[0])}. Rename the column, or name it under [mapping]"
        )
    return iter(())
