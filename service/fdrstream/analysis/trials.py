"""Drawing Gaussian trials, and turning their outcomes into error rates."""

import csv
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from fdrstream.analysis.rules import Flags
from fdrstream.arrays import Floats

_VALUES_AT_ONCE = 2_000_000


def in_blocks(trials: int, length: int) -> Iterator[tuple[int, int]]:
    """Shapes of arrays that together hold all the trials, in bounded memory."""
    size = max(1, _VALUES_AT_ONCE // length)
    for start in range(0, trials, size):
        yield min(size, trials - start), length


def noise(random: np.random.Generator, shape: tuple[int, int], correlation: float) -> Floats:
    """Standard normals; any two in a row have this correlation."""
    shared = random.standard_normal((shape[0], 1))
    return math.sqrt(correlation) * shared + math.sqrt(1 - correlation) * random.standard_normal(
        shape
    )


def two_sided(z: Floats) -> Floats:
    return np.asarray(2 * ndtr(-np.abs(z)))


class Estimate(NamedTuple):
    value: float
    error: float  # standard error

    @classmethod
    def mean_of(cls, values: Floats) -> "Estimate":
        if len(values) < 2:
            return cls(math.nan, math.nan)
        return cls(float(values.mean()), float(values.std(ddof=1)) / math.sqrt(len(values)))

    @classmethod
    def ratio_of(cls, above: Floats, below: Floats) -> "Estimate":
        """The ratio of two means, with its error by the delta method."""
        if not below.any():
            return cls(math.nan, math.nan)
        ratio = float(above.mean() / below.mean())
        return cls(ratio, cls.mean_of((above - ratio * below) / below.mean()).error)

    def shown(self, digits: int) -> str:
        return (
            "-" if math.isnan(self.value) else f"{self.value:.{digits}f} ({self.error:.{digits}f})"
        )


class Outcomes:
    """One rule's false and true discoveries in each trial."""

    def __init__(self) -> None:
        self.false = self.true = self.real = np.zeros(0)

    def add(self, found: Flags, real: Flags) -> None:
        self.false = np.append(self.false, (found & ~real).sum(axis=1))
        self.true = np.append(self.true, (found & real).sum(axis=1))
        self.real = np.append(self.real, real.sum(axis=1))

    def fdr(self) -> Estimate:
        return Estimate.mean_of(self.false / np.maximum(self.false + self.true, 1))

    def mfdr(self) -> Estimate:
        """E[V] / (E[D] + 1)."""
        return Estimate.ratio_of(self.false, self.false + self.true + 1)

    def fwer(self) -> Estimate:
        return Estimate.mean_of(np.minimum(self.false, 1))

    def power(self) -> Estimate:
        return self._true_discoveries_per(self.real)

    def power_relative_to(self, other: "Outcomes") -> Estimate:
        return self._true_discoveries_per(other.true)

    def _true_discoveries_per(self, base: Floats) -> Estimate:
        return Estimate.mean_of(self.true[base > 0] / base[base > 0])


def write_csv(path: Path, rows: list[dict[str, Any]]) -> None:
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        for row in rows:
            writer.writerow({k: f"{v:.6g}" if isinstance(v, float) else v for k, v in row.items()})
