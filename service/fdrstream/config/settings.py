"""Every setting, with its default. docs/configuration.md explains them."""

from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from fdrstream.config.kafka import KafkaSettings
from fdrstream.config.policies import Policies
from fdrstream.config.values import AtLeastOne, lower, split_on_commas
from fdrstream.events.decoding import Decoder
from fdrstream.events.mapping import FieldMapping
from fdrstream.validation import Table, Whole


class HttpSettings(Table):
    host: str = "127.0.0.1"
    port: Annotated[Whole, Field(ge=0, le=65535)] = 9464


class MetricsSettings(Table):
    max_streams: Annotated[Whole, Field(ge=0)] = 200
    prefer: Annotated[list[str], BeforeValidator(split_on_commas)] = Field(
        default_factory=lambda: ["alerts/*"]
    )


class LogSettings(Table):
    format: Annotated[Literal["text", "json"], BeforeValidator(lower)] = "text"
    level: Annotated[Literal["debug", "info", "warning", "error"], BeforeValidator(lower)] = "info"


class Limits(Table):
    dedup_window: Annotated[Whole, Field(ge=0)] = 10_000
    max_record_bytes: Annotated[Whole, Field(ge=1024, le=100_000_000)] = 500_000
    max_streams: AtLeastOne = 250_000
    max_open_hypotheses: AtLeastOne = 250_000
    max_tests_per_record: AtLeastOne = 10_000
    max_dead_letters_per_minute: Annotated[Whole, Field(ge=0)] | None = None


class Settings(Table):
    kafka: KafkaSettings = Field(default_factory=KafkaSettings)
    http: HttpSettings = HttpSettings()
    metrics: MetricsSettings = MetricsSettings()
    log: LogSettings = LogSettings()
    limits: Limits = Limits()
    policy: dict[str, Any] = Field(default_factory=dict)
    streams: list[dict[str, Any]] = Field(default_factory=list)
    mapping: Annotated[dict[str, Annotated[str, Field(min_length=1)]], Field(default_factory=dict)]

    @cached_property
    def policies(self) -> Policies:
        return Policies.from_tables(self.policy, self.streams)

    @cached_property
    def field_mapping(self) -> FieldMapping:
        try:
            return FieldMapping(self.mapping)
        except ValueError as error:
            raise ValueError(f"mapping: {error}") from None

    def decoder(self, max_record_bytes: int | None = None) -> Decoder:
        return Decoder(self.field_mapping, max_record_bytes or self.limits.max_record_bytes)

    @model_validator(mode="after")
    def _check_now(self) -> Self:
        _ = self.policies, self.field_mapping
        return self
