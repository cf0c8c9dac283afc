"""Pydantic building blocks shared by policies, settings and events."""

from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from fdrstream.errors import excerpt, nearest


def _numeral(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"must be a number, not {str(value).lower()}")
    if isinstance(value, str) and "_" in value:  # pydantic would read 0_1 as 1
        raise ValueError(f"must be a number, not {excerpt(value)}")
    return value


# Bounds written before NUMERAL reach the JSON Schema.
FINITE, NUMERAL = Field(allow_inf_nan=False), BeforeValidator(_numeral)
Number = Annotated[float, FINITE, NUMERAL]
Positive = Annotated[float, Field(gt=0), FINITE, NUMERAL]
Whole = Annotated[int, NUMERAL]


class Table(BaseModel):
    """A frozen table of settings, in which an unknown key is an error that names the nearest."""

    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True)

    @classmethod
    def keys_allowed(cls) -> list[str]:
        return [field.alias or name for name, field in cls.model_fields.items()]

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        if isinstance(given, dict):
            known = cls.keys_allowed()
            for key in given:
                if key not in known:
                    raise ValueError(
                        f"unknown key {key!r}; the nearest is {nearest(key.lower(), known)!r}"
                    )
        return given


def explain(error: ValidationError, *, hide: tuple[str, ...] = ()) -> str:
    """One sentence on the first fault. Values under a key containing any of `hide` are left out."""
    fault = error.errors()[0]
    where = ".".join(str(part) for part in fault["loc"])
    cause = fault["msg"].removeprefix("Value error, ").replace("Input should", "should")
    shown = fault["type"] != "value_error" and isinstance(fault["input"], str | int | float)
    if shown and not any(word in where for word in hide):
        cause += f" (got {excerpt(fault['input'])})"
    return f"{where}: {cause}" if where else cause
