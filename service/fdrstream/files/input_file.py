"""A file, and all that the user has said about how to read it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import repeat
from pathlib import Path

from fdrstream.errors import Failure
from fdrstream.events.records import FileSource
from fdrstream.files.rows import Rows

DEFAULT_STREAM = "default"


class UnreadableFile(Failure):
    """The message goes on from the file's name."""


@dataclass(frozen=True)
class InputFile:
    """What is None is told from the content."""

    path: str  # "-" is standard input
    stream: str = DEFAULT_STREAM  # for rows that name none
    encoding: str | None = None
    decimal: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)  # by field; "" is no column
    order_by: str | None = None
    sheet: str | None = None
    header_line: int | None = None
    delimiter: str | None = None
    quotes: str | None = None
    row_names: bool | None = None

    @property
    def name(self) -> str:
        return str(Path(self.path)).encode(errors="surrogateescape").decode(errors="replace")

    @property
    def label(self) -> str:
        return "the input" if self.path == "-" else self.name

    @property
    def is_pipe(self) -> bool:
        path = Path(self.path)
        return self.path == "-" or path.is_fifo() or path.is_char_device()

    def sources(self, rows: Rows) -> list[FileSource]:
        """One for each of the rows' events."""
        return list(map(FileSource, repeat(self.name), rows.by_event(rows.lines), rows.items))
