"""Kinds of value that several tables of settings take."""

from typing import Annotated, Any

from pydantic import Field

from fdrstream.validation import Whole


def split_on_commas(value: Any) -> Any:
    if isinstance(value, str):
        return [part.strip() for part in value.split(",") if part.strip()]
    return value


def upper(value: Any) -> Any:
    return value.upper() if isinstance(value, str) else value


def lower(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


AtLeastOne = Annotated[Whole, Field(ge=1, lt=2**31)]
Milliseconds = Annotated[Whole, Field(ge=1000, le=3_600_000)]
