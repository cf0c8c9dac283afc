"""Every setting, with its default. docs/configuration.md explains them."""

from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from fdrstream.config.kafka import KafkaSettings
from fdrstream.config.policies import Policies
from fdrstream.config.registry import RegistrySettings
from fdrstream.config.values import AtLeastOne, lower, split_on_commas
from fdrstream.events.decoding import Decoder
from fdrstream.events.mapping import FieldMapping
from fdrstream.events.models import NUMERIC_FIELDS
from fdrstream.events.registry.codecs import Codecs
from fdrstream.events.selection import Scalar, Selection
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


class HeaderSettings(Table):
    forward: Annotated[list[str], BeforeValidator(split_on_commas)] = Field(default_factory=list)


def _by_path(table: Any) -> Any:
    """In TOML, a path without quotes makes nested tables. One value needs no list."""
    if not isinstance(table, dict):
        return table
    flat: dict[str, Any] = {}
    for key, value in table.items():
        if isinstance(value, dict):
            flat |= {f"{key}.{rest}": values for rest, values in _by_path(value).items()}
        else:
            flat[key] = value if isinstance(value, list) else [value]
    return flat


_Values = Annotated[
    dict[str, Annotated[list[Scalar], Field(min_length=1)]], BeforeValidator(_by_path)
]


class SelectSettings(Table):
    only: _Values = Field(default_factory=dict)
    skip: _Values = Field(default_factory=dict)
    missing: _Values = Field(default_factory=dict)


class Settings(Table):
    kafka: KafkaSettings = Field(default_factory=KafkaSettings)
    registry: RegistrySettings = RegistrySettings()
    http: HttpSettings = HttpSettings()
    metrics: MetricsSettings = MetricsSettings()
    log: LogSettings = LogSettings()
    limits: Limits = Limits()
    policy: dict[str, Any] = Field(default_factory=dict)
    streams: list[dict[str, Any]] = Field(default_factory=list)
    mapping: Annotated[dict[str, Annotated[str, Field(min_length=1)]], Field(default_factory=dict)]
    select: SelectSettings = SelectSettings()
    headers: HeaderSettings = HeaderSettings()

    @cached_property
    def policies(self) -> Policies:
        return Policies.from_tables(self.policy, self.streams)

    @cached_property
    def field_mapping(self) -> FieldMapping:
        table = "mapping"
        try:
            FieldMapping(self.mapping)
            table, select = "select", self.select
            return FieldMapping(self.mapping, Selection(select.only, select.skip, select.missing))
        except ValueError as error:
            raise ValueError(f"{table}: {error}") from None

    @cached_property
    def codecs(self) -> Codecs | None:
        numbers = (*NUMERIC_FIELDS, "progress", "n", "planned_n", "effect_size")
        return self.registry.codecs({self.field_mapping.paths(field)[0] for field in numbers})

    def decoder(self, max_record_bytes: int | None = None) -> Decoder:
        limits = self.limits
        max_bytes = max_record_bytes or limits.max_record_bytes
        return Decoder(self.field_mapping, max_bytes, limits.max_tests_per_record, self.codecs)

    @model_validator(mode="after")
    def _check_now(self) -> Self:
        _ = self.policies, self.field_mapping
        return self
