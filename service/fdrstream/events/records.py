"""The light objects that the engine handles by the million. Tests hold them equal to the models."""

from enum import StrEnum
from typing import Annotated, Any, Literal, final

from msgspec import Meta, Struct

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


@final
class Refusal(Struct, frozen=True, gc=False):
    reason: Reason
    detail: str


class TopicSource(Struct, gc=False):
    topic: str
    partition: int
    offset: int

    def __str__(self) -> str:
        return f"{self.topic}:{self.partition}:{self.offset}"


class FileSource(Struct, gc=False):
    file: str
    line: int

    def __str__(self) -> str:
        return f"{self.file}:{self.line}"


class Decision(Struct, gc=False, omit_defaults=True):
    """A `DecisionEvent`."""

    schema_version: int
    stream: str
    id: str
    index: int
    p_value: float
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


SCHEMA_VERSION = 1
