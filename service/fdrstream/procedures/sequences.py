"""Spending sequences g(1), g(2), ...: non-negative, with a sum of at most 1."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from fdrstream.arrays import Floats
from fdrstream.validation import Number, Table, Whole

Terms = Callable[[int], float]

LONGEST_STREAM = 10**13
# Terms past this one are summed by an integral, which errs upward by under 1e-12.
_SUMMED_DIRECTLY = 200_000
_TABULATED = 4096


class Shape(NamedTuple):
    """ln(max(j, 2))^logs / (j^power exp(root sqrt(ln j))), which covers every kind."""

    power: float
    logs: float
    root: float = 0.0

    def at(self, j: Floats) -> Floats:
        decay = j**self.power * np.exp(self.root * np.sqrt(np.log(j)))
        return np.asarray(np.log(np.maximum(j, 2)) ** self.logs / decay)

    def total(self, horizon: int | None) -> float:
        last = horizon or math.inf
        head = math.fsum(self.at(np.arange(1.0, min(last, _SUMMED_DIRECTLY) + 1)))
        if last <= _SUMMED_DIRECTLY:
            return head
        return head + self._integral(math.log(_SUMMED_DIRECTLY + 0.5), math.log(last + 0.5))

    def _integral(self, start: float, end: float) -> float:
        """Over u = ln j. Slowly converging infinite tails need their closed forms."""
        power, logs, root = self
        if end < math.inf or root:
            from scipy.integrate import quad

            def density(u: float) -> float:
                return math.pow(u, logs) * math.exp((1 - power) * u - root * math.sqrt(u))

            return float(quad(density, start, end, epsabs=0, epsrel=1e-12, limit=200)[0])
        if power == 1:
            return math.pow(start, logs + 1) / -(logs + 1) if logs < -1 else math.inf
        by_parts = logs * Shape(power, logs - 1)._integral(start, end) if logs else 0.0
        return (math.pow(start, logs) * math.exp((1 - power) * start) + by_parts) / (power - 1)


# The constants of the R package onlineFDR, used as published.
_FIXED = {
    "onlinefdr_g": (0.07720838, Shape(1, 1, 1)),
    "onlinefdr_s": (0.4374901658, Shape(1.6, 0)),
    "onlinefdr_x": (0.139307, Shape(1, -3)),
}
_DEFAULT_EXPONENTS = {"log_power": 2.0, "power": 1.6}


class Sequence(Table):
    kind: Literal[
        "log_power", "power", "log_over_power", "flat", "onlinefdr_g", "onlinefdr_s", "onlinefdr_x"
    ]
    exponent: Annotated[Number, Field(ge=0, le=16)] | None = Field(
        default_factory=lambda given: _DEFAULT_EXPONENTS.get(given.get("kind", ""))
    )
    horizon: Annotated[Whole, Field(ge=1, le=LONGEST_STREAM)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _kind_or_horizon_alone(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.keys() == {"horizon"}:
            return {"kind": "flat", **given}
        return {"kind": given} if isinstance(given, str) else given

    @model_validator(mode="after")
    def _summable(self) -> Self:
        if self.kind == "flat" and self.horizon is None:
            raise ValueError("flat needs a horizon: the most tests that the stream will ever have")
        if self.kind == "flat" or self.kind in _FIXED:
            if self.exponent is not None:
                raise ValueError(f"{self.kind} takes no exponent")
        elif self.exponent is None:
            raise ValueError(f"{self.kind} needs an exponent")
        elif self.exponent <= 1 and self.horizon is None:
            raise ValueError(f"{self.kind} needs exponent > 1, or a horizon, to have a finite sum")
        return self

    def at(self, j: Floats) -> Floats:
        """g at many points, not cut off at the horizon."""
        scale, shape = _scaled_shape(self)
        return scale * shape.at(j)

    def terms(self) -> Terms:
        """g as a plain function of one term number, for the path that every test takes."""
        return _terms(self)

    def log_weighted_total(self) -> float:
        """The sum of g(j) (1 + ln j)."""
        return _log_weighted_total(self)


@lru_cache(maxsize=256)
def _log_weighted_total(sequence: Sequence) -> float:
    scale, shape = _scaled_shape(sequence)
    with_log = shape._replace(logs=shape.logs + 1)
    # The shape reads ln 2 at j = 1, where the weight has ln 1.
    excess = float(with_log.at(np.ones(1))[0])
    return scale * (shape.total(sequence.horizon) + with_log.total(sequence.horizon) - excess)


@lru_cache(maxsize=256)
def _scaled_shape(sequence: Sequence) -> tuple[float, Shape]:
    if sequence.kind == "flat" and sequence.horizon:
        return 1 / sequence.horizon, Shape(0, 0)
    if sequence.exponent is None:
        return _FIXED[sequence.kind]
    shape = {
        "log_power": Shape(1, -sequence.exponent),
        "power": Shape(sequence.exponent, 0),
        "log_over_power": Shape(sequence.exponent, 1),
    }[sequence.kind]
    # A few units in the last place are held back, so rounding cannot lift the sum above 1.
    return (1 - 2**-50) / shape.total(sequence.horizon), shape


@lru_cache(maxsize=256)
def _terms(sequence: Sequence) -> Terms:
    scale, (power, logs, root) = _scaled_shape(sequence)
    log, exp, sqrt = math.log, math.exp, math.sqrt
    # Rules that count from the last discovery seldom leave the first terms.
    first = [0.0, *sequence.at(np.arange(1.0, _TABULATED)).tolist()]
    if root:
        return lambda j: first[j] if j < _TABULATED else scale * (u := log(j)) / j / exp(sqrt(u))
    return lambda j: first[j] if j < _TABULATED else scale * log(j) ** logs / j**power


ONLINEFDR_G = Sequence(kind="onlinefdr_g")
ONLINEFDR_S = Sequence(kind="onlinefdr_s")
ONLINEFDR_X = Sequence(kind="onlinefdr_x")
