"""The sum over all past discoveries of w_k h(1 + n_k), in constant time and state.

n_k counts ticks of some clock since discovery k, and h(j) = delta^j g(j). The clock is cut
into blocks. Weights of the current and the previous block are kept exactly. For older ones, g
is replaced by a non-negative mixture of exponentials that never exceeds it, and all weights
share one accumulator per exponential.

BLOCK and RATES are part of the state format. The fitted mixture is not: the accumulators do
not depend on it, so state outlives a change of SciPy's solver.
"""

from base64 import b64decode, b64encode
from functools import cached_property, lru_cache
from typing import Any, Self, TypeVar

import numpy as np
from pydantic import model_validator

from fdrstream.arrays import Floats
from fdrstream.procedures.base import Procedure, SequencePolicy, require
from fdrstream.procedures.sequences import LONGEST_STREAM, Sequence

BLOCK = 64
RATES = np.geomspace(1e-15, 32 / BLOCK, 96)
TOLERANCE = 1e-6


@lru_cache(maxsize=64)
def fit_tail(sequence: Sequence) -> tuple[Floats, float]:
    """Weights c with sum c exp(-rate (j - BLOCK)) <= g(j) past BLOCK, and the worst shortfall."""
    from scipy.optimize import nnls

    def relative_basis(points: int) -> Floats:
        lags = np.geomspace(BLOCK + 1, max(sequence.horizon or LONGEST_STREAM, 4 * BLOCK), points)
        return np.asarray(np.exp(-np.outer(lags - BLOCK, RATES)) / sequence.at(lags)[:, None])

    basis = relative_basis(1_000)
    norms = basis.max(axis=0)
    weights = nnls(basis / norms, np.ones(len(basis)), maxiter=100 * len(RATES))[0] / norms
    ratio = relative_basis(10_000) @ weights
    # The margin covers peaks that fall between the points checked.
    ceiling = ratio.max() + 0.01 * np.ptp(ratio)
    return weights / ceiling, float(1 - ratio.min() / ceiling)


class Kernel:
    """The tables for one h, shared by all streams that use it."""

    def __init__(self, sequence: Sequence, delta: float) -> None:
        lags = np.arange(1.0, 2 * BLOCK + 1)
        exact = delta**lags * sequence.at(lags)
        rates = RATES - np.log(delta)
        ticks = np.arange(BLOCK)
        self.near: list[float] = exact[:BLOCK].tolist()
        # [position in the previous block, tick of this one]
        self.from_previous = exact[BLOCK - ticks[:, None] + ticks]
        # [position in the block that is folded in, accumulator]
        self.fold = np.exp(-np.outer(BLOCK - ticks, rates))
        self.decay = np.exp(-BLOCK * rates)
        # [accumulator, tick]
        mixture = delta**BLOCK * fit_tail(sequence)[0]
        self.from_older = mixture[:, None] * np.exp(-np.outer(rates, ticks + 1))


shared_kernel = lru_cache(maxsize=64)(Kernel)


class Convolution:
    __slots__ = ("carried", "current", "kernel", "older", "position", "previous")

    def __init__(self, kernel: Kernel) -> None:
        self.kernel = kernel
        self.position = 0
        self.current: list[tuple[int, float]] = []
        self.previous: list[tuple[int, float]] = []
        self.older: Floats | None = None
        # What `previous` and `older` add at each tick of this block; worked out when first needed.
        self.carried: memoryview[float] | None = None

    def add(self, weight: float) -> None:
        if self.current and self.current[-1][0] == self.position:
            weight += self.current.pop()[1]
        self.current.append((self.position, weight))

    def tick(self) -> None:
        self.position += 1
        if self.position == BLOCK:
            if self.older is not None or self.previous:
                folded = _dense(self.previous) @ self.kernel.fold
                self.older = (
                    folded if self.older is None else folded + self.older * self.kernel.decay
                )
            self.position, self.previous, self.current, self.carried = 0, self.current, [], None

    def total(self) -> float:
        position, near = self.position, self.kernel.near
        total = (self.carried or self._carry())[position]
        for then, weight in self.current:
            total += weight * near[position - then]
        return total

    def _carry(self) -> "memoryview[float]":
        carried = _NOTHING
        if self.previous:
            carried = _dense(self.previous) @ self.kernel.from_previous
        if self.older is not None:
            carried = carried + self.older @ self.kernel.from_older
        self.carried = carried.data.cast("B").cast("d")
        return self.carried

    def dump(self) -> list[Any]:
        older = b"" if self.older is None else self.older.astype("<f8", copy=False).tobytes()
        return [self.position, self.current.copy(), self.previous, b64encode(older).decode()]

    def load(self, dumped: list[Any]) -> None:
        self.position, current, previous, older = dumped
        self.current = [(then, weight) for then, weight in current]
        self.previous = [(then, weight) for then, weight in previous]
        self.older = np.frombuffer(b64decode(older), "<f8") if older else None
        self.carried = None


_NOTHING = np.zeros(BLOCK)


def _dense(weights: list[tuple[int, float]]) -> Floats:
    dense = np.zeros(BLOCK)
    for position, weight in weights:
        dense[position] = weight
    return dense


class ConvolutionPolicy(SequencePolicy):
    @cached_property
    def kernel(self) -> Kernel:
        return shared_kernel(self.sequence, 1.0)

    @model_validator(mode="after")
    def _sequence_conditions(self) -> Self:
        head = self.sequence.at(np.arange(1.0, 2 * BLOCK))
        require(bool(np.all(np.diff(head) <= 0)), "a non-increasing sequence", self)
        too_high = "horizon" if self.sequence.kind == "flat" else "exponent"
        require(
            fit_tail(self.sequence)[1] <= TOLERANCE,
            f"a sequence that constant state can follow to {TOLERANCE:g}: lower its {too_high}",
            self,
        )
        return self


C = TypeVar("C", bound=ConvolutionPolicy)


class ConvolutionProcedure(Procedure[C]):
    """A procedure whose level depends on every past discovery, through `past`."""

    tolerance = TOLERANCE

    def begin(self) -> None:
        self.past = Convolution(self.policy.kernel)

    def rejoin(self, after_discovery: bool) -> bool:
        return False

    def dump(self) -> list[Any]:
        return [*super().dump(), self.past.dump()]

    def load(self, progress: list[Any]) -> Self:
        self.past.load(progress[-1])
        return super().load(progress[:-1])
