"""The definition of the messages. Schemas are generated from these models."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field, field_validator, model_validator

from fdrstream.errors import excerpt
from fdrstream.events.summaries import SUMMARY_FIELDS, SUMMARY_TESTS
from fdrstream.validation import FINITE, NUMERAL, Number, Positive

Probability = Annotated[float, Field(ge=0, le=1), FINITE, NUMERAL]
Count = Annotated[float, Field(ge=0, multiple_of=1), FINITE, NUMERAL]
NonNegative = Annotated[float, Field(ge=0), FINITE, NUMERAL]


class ResultEvent(BaseModel):
    """One test. Without `p_value`, the first complete group of summary fields gives one."""

    stream: str | None = Field(
        None, description="The family of tests that shares one error budget. Default: the key."
    )
    id: str | None = Field(
        None, description="The hypothesis, unique in its stream. Default: the record's position."
    )
    p_value: Probability | None = None
    e_value: NonNegative | None = Field(None, description="For procedures that take e-values.")
    timestamp: Any = Field(None, description="Passed through to the decision.")
    metadata: Any = Field(None, description="Passed through to the decision.")
    alternative: Literal["two-sided", "greater", "less"] | None = Field(
        None, description="Treatment against control. Default: two-sided."
    )
    z_statistic: Number | None = None
    t_statistic: Number | None = None
    degrees_of_freedom: Positive | None = None
    control_n: Count | None = None
    control_successes: Count | None = None
    control_mean: Number | None = None
    control_variance: NonNegative | None = Field(None, description="Per observation.")
    treatment_n: Count | None = None
    treatment_successes: Count | None = None
    treatment_mean: Number | None = None
    treatment_variance: NonNegative | None = Field(None, description="Per observation.")

    @model_validator(mode="before")
    @classmethod
    def _keep_what_is_used(cls, given: dict[str, Any]) -> dict[str, Any]:
        """Drop empty fields, and summaries that will not be used: their faults do no harm."""
        fields = {name: value for name, value in given.items() if not _empty(name, value)}
        if "p_value" in fields:
            unused = {*SUMMARY_FIELDS, "alternative"}
        else:
            complete = (test.fields for test in SUMMARY_TESTS if fields.keys() >= {*test.fields})
            unused = {*SUMMARY_FIELDS} - {*next(complete, SUMMARY_FIELDS)}
        return {name: value for name, value in fields.items() if name not in unused}

    @field_validator("stream", "id", mode="before", json_schema_input_type=str | float | None)
    @classmethod
    def _number_as_text(cls, value: Any) -> str:
        if type(value) not in (str, int):  # other numbers arrive as the text they were written in
            raise ValueError(f"must be text or a number, not {excerpt(value)}")
        return str(value)

    @field_validator("alternative", mode="before")
    @classmethod
    def _any_spelling(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        return value.strip().lower().translate(str.maketrans("._ ", "---"))  # R writes two.sided


PASSED_THROUGH = ("timestamp", "metadata")
EVENT_FIELDS = tuple(ResultEvent.model_fields)
NUMERIC_FIELDS = ("p_value", "e_value", *SUMMARY_FIELDS)


def _empty(name: str, value: Any) -> bool:
    if name in PASSED_THROUGH or not isinstance(value, str):
        return value is None
    return not (value if name in ("stream", "id") else value.strip())


class TopicPosition(BaseModel):
    """Where the event was first published."""

    topic: str
    partition: int
    offset: int


class FilePosition(BaseModel):
    file: str
    line: int


class DecisionEvent(BaseModel):
    """The decision on one test, keyed by stream."""

    schema_version: Literal[1]
    stream: str
    id: str
    index: int = Field(ge=1, description="Counts the stream's tests from 1, without gaps.")
    p_value: float = Field(ge=0, le=1, description="For an e-value e, min(1, 1/e).")
    level: float = Field(ge=0)
    discovery: bool = Field(description="p_value <= level")
    discoveries: int = Field(ge=0, description="Includes this test.")
    next_level: float = Field(ge=0)
    procedure: str
    alpha: float
    timestamp: Any
    metadata: Any
    source: TopicPosition | FilePosition
    e_value: float | None = Field(None, description="Only for procedures that take e-values.")
