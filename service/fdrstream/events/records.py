"""The light objects that the engine handles by the million. Tests hold them equal to the models."""

from enum import StrEnum
from typing import Annotated, Any, Literal, final

from msgspec import UNSET, Meta, Struct, UnsetType, field

MAX_NAME_LENGTH = 1024

_Name = Annotated[str, Meta(max_length=MAX_NAME_LENGTH)]
_Count = Annotated[float, Meta(ge=0, multiple_of=1)]
_NonNegative = Annotated[float, Meta(ge=0)]


@final
class Event(Struct, gc=False):
    """A `ResultEvent`. An absent stream or id is the empty string."""

    stream: _Name = ""
    id: _Name | Annotated[int, Meta(ge=-(2**63), le=2**63 - 1)] = ""
    p_value: Annotated[float, Meta(ge=0, le=1)] | None = None
    e_value: _NonNegative | None = None
    timestamp: Any = None
    metadata: Any = None
    alternative: Literal["two-sided", "greater", "less"] | None = None
    z_statistic: float | None = None
    t_statistic: float | None = None
    degrees_of_freedom: Annotated[float, Meta(gt=0)] | None = None
    control_n: _Count | None = None
    control_successes: _Count | None = None
    control_mean: float | None = None
    control_variance: _NonNegative | None = None
    treatment_n: _Count | None = None
    treatment_successes: _Count | None = None
    treatment_mean: float | None = None
    treatment_variance: _NonNegative | None = None
    # Only a stream of looks reads and checks these.
    type: Any = None
    progress: Any = None
    planned_n: Any = None
    n: Any = None
    effect_size: Any = None
    final: Any = None
    # What the decoder noticed, under names that no sender uses.
    keyed: bool = field(default=False, name="fdrstream.keyed")  # the key named the stream
    # Why fields that the p-value does not need were left out.
    flaws: dict[str, str] | None = field(default=None, name="fdrstream.flaws")
    # Where p_value was computed: the statistic's smaller tail, with the statistic's sign.
    tail: float | None = field(default=None, name="fdrstream.tail")


class Reason(StrEnum):
    """Why a record was not tested: the `fdrstream.reason` header of its dead letter."""

    EMPTY_RECORD = "empty_record"
    TOO_LARGE = "too_large"
    TOO_DEEP = "too_deep"
    NOT_UTF8 = "not_utf8"
    INVALID_JSON = "invalid_json"
    INVALID_ROW = "invalid_row"
    INVALID_FIELD = "invalid_field"
    MISSING_STREAM = "missing_stream"
    MISSING_EVIDENCE = "missing_evidence"
    IMPOSSIBLE_SUMMARY = "impossible_summary"
    CONFLICTING_ID = "conflicting_id"
    PAST_HORIZON = "past_horizon"
    TOO_MANY_STREAMS = "too_many_streams"
    TOO_MANY_OPEN = "too_many_open"
    RETIRED_STREAM = "retired_stream"
    UNKNOWN_SCHEMA = "unknown_schema"
    UNDECODABLE = "undecodable"


@final
class Refusal(Struct, frozen=True, gc=False):
    reason: Reason
    detail: str


class TopicSource(Struct, gc=False, omit_defaults=True):
    topic: str
    partition: int
    offset: int
    item: int | None = None

    def __str__(self) -> str:
        return _with_item(f"{self.topic}:{self.partition}:{self.offset}", self.item)


class FileSource(Struct, gc=False, omit_defaults=True):
    file: str
    line: int
    item: int | None = None

    def __str__(self) -> str:
        return _with_item(f"{self.file}:{self.line}", self.item)


def _with_item(position: str, item: int | None) -> str:
    return position if item is None else f"{position}#{item}"


Source = TopicSource | FileSource


class Decision(Struct, gc=False, omit_defaults=True):
    """A `DecisionEvent`."""

    schema_version: int
    stream: str
    id: str
    index: int
    p_value: float | None
    level: float
    discovery: bool
    discoveries: int
    next_level: float
    procedure: str
    alpha: float
    timestamp: Any
    metadata: Any
    source: Any
    e_value: float | None = None
    direction: str | None = None
    effect: float | None = None
    life: int | None = None
    batch: int | None = None
    batch_size: int | None = None
    batch_level: float | None = None
    outcome: str | None = None
    score: float | UnsetType | None = UNSET
    clock: float | None = None
    sequence: int | None = None
    design: Any = None

    @property
    def serial(self) -> int:
        """Counts the stream's records from 1, without gaps."""
        return self.index if self.sequence is None else self.sequence


SCHEMA_VERSION = 1
