"""A hypothesis between its opening and its close."""

import struct
from math import inf
from typing import Any

from msgspec import Struct

from fdrstream.procedures.looks_reading import Design

# A look's clock, score and level. They are only drawn, so single precision will do.
_POINT = struct.Struct("<3f")
_pack = _POINT.pack
_TRAIL_BYTES = 32 * _POINT.size
_LARGEST = 3e38


class Hypothesis(Struct, frozen=True, gc=False, array_like=True):
    """Replaced whole at each look. The order of the fields is part of the state format."""

    id: str
    index: int
    design: Design
    basis: float  # what the procedure fixed of its level at the opening
    level: float  # at the latest look
    clock: float = 0.0
    first_clock: float = 0.0
    looks: int = 0
    score: float | None = None
    points: bytes = b""

    def after(self, clock: float, score: float, level: float) -> "Hypothesis":
        point = _pack(clock if clock < _LARGEST else inf, score if score < _LARGEST else inf, level)
        return Hypothesis(
            self.id,
            self.index,
            self.design,
            self.basis,
            level,
            clock,
            self.first_clock or clock,
            self.looks + 1,
            score if score < inf else None,
            (self.points + point)[-_TRAIL_BYTES:],
        )

    def as_dict(self) -> dict[str, Any]:
        shown = ("id", "index", "level", "score", "clock", "looks")
        return {name: getattr(self, name) for name in shown} | {"scoring": self.design.scoring}

    def trail(self) -> list[dict[str, float | None]]:
        return read_trail(self.points)


def read_trail(points: bytes) -> list[dict[str, float | None]]:
    return [
        {
            name: float(f"{value:.7g}") if value < inf else None
            for name, value in zip(("clock", "score", "level"), point, strict=True)
        }
        for point in _POINT.iter_unpack(points[: len(points) - len(points) % _POINT.size])
    ]
