"""What the formats share: a reader's contract, and the JSON form of numbers."""

import json
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple, Protocol

import numpy as np
from msgspec import Raw

from fdrstream.events.records import Reason
from fdrstream.events.registry.errors import Refused

# A schema's weight estimates the bytes that decoding takes: so many for each value, plus its name.
VALUE_WEIGHT = 24
# The records that are decoded at once may weigh this many times the limit on records.
WEIGHT_PER_ALLOWED_BYTE = 128
_MAX_DECIMAL_BYTES, _MAX_SCALE = 128, 1000


class Schema(NamedTuple):
    """`references` are all that it needs, each by name, and each after those that it needs."""

    format: str
    text: str
    references: Sequence[tuple[str, str]] = ()


class Reader(Protocol):
    def read(self, bodies: list[bytes], message: bytes | str | None, max_bytes: int) -> list[bytes]:
        """The JSON text of each. If any body is damaged, it may raise any exception."""

    def zeros(self, body: bytes, message: bytes | str | None) -> list[str]:
        """The numbers that `read` leaves out, because they may be unset."""


class JsonReader:
    def read(self, bodies: list[bytes], message: bytes | str | None, max_bytes: int) -> list[bytes]:
        return bodies

    def zeros(self, body: bytes, message: bytes | str | None) -> list[str]:
        return []


def check_weight(bodies: list[bytes], weight_per_byte: float, max_bytes: int) -> None:
    """Before decoding, since a few bytes can stand for very many values."""
    size, limit = sum(map(len, bodies)), int(WEIGHT_PER_ALLOWED_BYTE * max_bytes / weight_per_byte)
    if size > limit:
        raise Refused(Reason.TOO_LARGE, f"{size} bytes may expand too far; the limit is {limit}")


def double(number: float) -> float | Raw:
    """msgspec would write NaN and the infinities as null, which means absent."""
    return number if number - number == 0 else Raw(json.dumps(number))


def single(number: float) -> float | Raw:
    """A 32-bit float means the shortest decimal that gives it, as in JSON: 0.05 stays 0.05."""
    return double(float(str(np.float32(number))))


def decimal(unscaled: bytes, scale: int) -> Raw | None:
    if len(unscaled) > _MAX_DECIMAL_BYTES or abs(scale) > _MAX_SCALE:
        detail = f"a decimal has over {_MAX_DECIMAL_BYTES} bytes, or a scale beyond {_MAX_SCALE}"
        raise Refused(Reason.TOO_LARGE, detail)
    if not unscaled:  # not a zero
        return None
    return Raw(str(Decimal(f"{int.from_bytes(unscaled, signed=True)}e{-scale}")))
