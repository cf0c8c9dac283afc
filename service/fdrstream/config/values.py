"""Kinds of value that several tables of settings take."""

from typing import Annotated, Any
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field

from fdrstream.validation import Whole


def split_on_commas(value: Any) -> Any:
    if isinstance(value, str):
        return [part.strip() for part in value.split(",") if part.strip()]
    return value


def upper(value: Any) -> Any:
    return value.upper() if isinstance(value, str) else value


def lower(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


def _pairs(value: Any) -> Any:
    """A table, or in the environment `a=1,b=2`."""
    if not isinstance(value, str):
        return value
    pairs = [part.partition("=") for part in split_on_commas(value)]
    if not all(equals for _, equals, _ in pairs):
        raise ValueError("must be a table, or text such as a=1,b=2")
    return {name.strip(): text.strip() for name, _, text in pairs}


def _http_url(text: str) -> str:
    """No message quotes the text, which may hold a password."""
    if "@" in text:
        raise ValueError("must not hold a user or password; they have settings of their own")
    try:
        parts = urlsplit(text)
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable or not all("!" <= letter <= "~" for letter in text):
        raise ValueError("must be one address, such as https://host:port/path")
    return text


AtLeastOne = Annotated[Whole, Field(ge=1, lt=2**31)]
Milliseconds = Annotated[Whole, Field(ge=1000, le=3_600_000)]
HttpUrl = Annotated[str, AfterValidator(_http_url)]
Pairs = Annotated[dict[str, str], BeforeValidator(_pairs)]
