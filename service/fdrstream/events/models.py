"""The definition of the messages. Schemas are generated from these models."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    Field,
    ModelWrapValidatorHandler,
    ValidationError,
    field_validator,
    model_validator,
)

from fdrstream.errors import excerpt
from fdrstream.events.records import Event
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
    # Procedures that are not for looks ignore these, whatever they hold.
    type: Any = Field(None, description='Looks: "start", "cancel", or else a look.')
    progress: Any = Field(None, description="Looks: the fraction of the plan that is done.")
    planned_n: Any = Field(None, description="Looks: the planned total of observations.")
    n: Any = Field(None, description="Looks: the observations so far, where there are no arms.")
    effect_size: Any = Field(
        None, description="Looks without a plan: the expected effect, in standard deviations."
    )
    final: Any = Field(None, description="Looks: true on the last one that will be sent.")

    @model_validator(mode="wrap")
    @classmethod
    def _forgive_what_is_unused(
        cls, given: dict[str, Any], validate: ModelWrapValidatorHandler[Self]
    ) -> Self:
        """Drop empty fields, and faulty summaries that the p-value does not come from."""
        fields = {name: value for name, value in given.items() if not _empty(name, value)}
        try:
            return validate(fields)
        except ValidationError as error:
            unused = _unused(fields)
            faults = {str(fault["loc"][0]): fault["msg"] for fault in error.errors()}
            flaws = {name: cause for name, cause in faults.items() if name in unused}
        model = validate({name: value for name, value in fields.items() if name not in flaws})
        vars(model)["flaws"] = flaws
        return model

    def event(self) -> Event:
        return Event(**{name: value for name, value in vars(self).items() if value is not None})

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
LOOK_FIELDS = ("type", "progress", "planned_n", "n", "effect_size", "final")
NUMERIC_FIELDS = ("p_value", "e_value", *SUMMARY_FIELDS)


def _unused(fields: dict[str, Any]) -> set[str]:
    if "p_value" in fields:
        return {*SUMMARY_FIELDS, "alternative"}
    complete = (test.fields for test in SUMMARY_TESTS if fields.keys() >= {*test.fields})
    return {*SUMMARY_FIELDS} - {*next(complete, SUMMARY_FIELDS)}


def _empty(name: str, value: Any) -> bool:
    if name in PASSED_THROUGH or not isinstance(value, str):
        return value is None
    return not (value if name in ("stream", "id") else value.strip())


class TopicPosition(BaseModel):
    """Where the event was first published."""

    topic: str
    partition: int
    offset: int
    item: int | None = Field(None, description="Which of the record's tests, from 0.")


class FilePosition(BaseModel):
    file: str
    line: int
    item: int | None = Field(None, description="Which of the record's tests, from 0.")


class LookDesign(BaseModel):
    """What a hypothesis's opening event fixed."""

    scoring: Literal["progress", "planned_n", "e_value", "mixture"]
    alternative: Literal["two-sided", "greater", "less"]
    planned_n: float | None = None
    effect_size: float | None = None


class DecisionEvent(BaseModel):
    """The decision on one test, or on one look at it, keyed by stream."""

    schema_version: Literal[1]
    stream: str
    id: str
    index: int = Field(ge=1, description="Counts the stream's hypotheses from 1, without gaps.")
    p_value: float | None = Field(
        ge=0, le=1, description="For an e-value e, min(1, 1/e). Null only in a stream of looks."
    )
    level: float = Field(ge=0)
    discovery: bool = Field(description="p_value <= level; for looks, score <= level.")
    discoveries: int = Field(ge=0, description="Includes this test.")
    next_level: float = Field(ge=0)
    procedure: str
    alpha: float
    timestamp: Any
    metadata: Any
    source: TopicPosition | FilePosition
    e_value: float | None = Field(None, description="Only where an e-value was tested.")
    direction: Literal["greater", "less"] | None = Field(
        None, description="The sign of the statistic, or else of the effect."
    )
    effect: float | None = Field(None, description="Treatment minus control.")
    life: int | None = Field(None, ge=2, description="From 2, once a retired name is used again.")
    batch: int | None = Field(None, ge=1, description="Counts the stream's batches from 1.")
    batch_size: int | None = Field(None, ge=1)
    batch_level: float | None = Field(None, description="The level of the batch's step-up rule.")
    outcome: (
        Literal["opened", "continue", "discovery", "no_discovery", "cancelled", "expired"] | None
    ) = Field(None, description="Looks: what became of the hypothesis.")
    score: float | None = Field(None, ge=0, description="Looks: null if absent or infinite.")
    clock: float | None = Field(None, description="Looks: progress, or else information.")
    sequence: int | None = Field(
        None, ge=1, description="Looks: counts the stream's records from 1, without gaps."
    )
    design: LookDesign | None = Field(None, description="Looks: on a hypothesis's first record.")
