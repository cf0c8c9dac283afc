"""How one file is read: decided once from its first rows, said aloud, and held to."""

from collections import Counter
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, NamedTuple

from fdrstream.errors import excerpt
from fdrstream.files.rows import Aside
from fdrstream.files.titles import Scale
from fdrstream.terminal import counted

SAMPLE_ROWS = 1000  # how many rows a plan is made from


class Column(NamedTuple):
    position: int
    title: str
    field: str | None  # None: only a rule of [select] reads it
    key: str  # where the decoder looks for it: the field's name, or its path in [mapping]
    scale: Scale = Scale.PLAIN

    def __str__(self) -> str:
        name = self.field or self.key
        if self.scale is not Scale.PLAIN:
            return f"{name} from {excerpt(self.title)} as {self.scale.value}"
        return name if self.title == name else f"{name} from {excerpt(self.title)}"


@dataclass
class Plan:
    layout: list[str]  # the format, the encoding and the header's place, in words
    titles: list[str] = field(default_factory=list)
    columns: list[Column] = field(default_factory=list)
    asides: dict[Aside, int] = field(default_factory=dict)  # their columns' positions
    passed_over: list[str] = field(default_factory=list)  # titles that a user may expect read
    is_json: bool = False
    decimal: str | None = None  # the mark, once it is known
    types: dict[str, Any] = field(default_factory=dict)  # Arrow's, where the file has them

    def column(self, name: str) -> Column | None:
        return next((column for column in self.columns if column.field == name), None)

    def __str__(self) -> str:
        read = list(dict.fromkeys(map(str, self.columns)))
        if Aside.BATCH in self.asides:
            read.append(f"batch from {excerpt(self.titles[self.asides[Aside.BATCH]])}")
        parts = [", ".join(self.layout), "reading " + ", ".join(read) if read else ""]
        if self.passed_over:
            parts.append("not reading " + ", ".join(map(excerpt, self.passed_over[:5])))
        if Aside.SORT_KEY in self.asides:
            parts.append(f"taking rows by {excerpt(self.titles[self.asides[Aside.SORT_KEY]])}")
        return "; ".join(filter(None, parts))


class Remark(Enum):
    """Whatever a row can undergo, short of a refusal, that its writer should hear of."""

    BOUND = "p-value", "given as a bound and tested at it"
    LOWER_BOUND = "p-value", "given as a lower bound and tested as 1"
    ROUNDED = "rounded zero", "tested at the bound (.000 is under .0005)"
    NO_ID = "missing id", "replaced by the row's position"
    NO_STREAM = "row", "without a stream put in the default one"
    NO_SORT_KEY = "row", "with nothing to sort by put last"
    EMPTY = "empty row", "skipped"
    COMMENT = "comment", "skipped"
    HEADER = "repeated header", "skipped"
    UNSELECTED_RECORD = "record", "skipped by [select]"
    UNSELECTED_ITEM = "item", "skipped by [select]"


class Remarks(Counter[Remark]):
    def sentences(self) -> list[str]:
        return [f"{counted(self[r], r.value[0])} {r.value[1]}" for r in Remark if self[r]]
