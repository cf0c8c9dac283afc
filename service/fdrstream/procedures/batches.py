"""Tests that arrive together: Benjamini-Hochberg within each batch, at an online level a_b.

Zrnic, Jiang, Ramdas and Jordan (2020), The power of batching in multiple hypothesis testing.
Batch b has m tests, and D discoveries were made before it. The sequence g, and so its horizon,
counts batches.

>>> from fdrstream import procedure
>>> rounds = procedure("batch_bh")
>>> verdicts = rounds.test_batch([0.012, 0.6, 0.001])
>>> [verdict.discovery for verdict in verdicts]
[True, False, True]
>>> round(verdicts[0].batch_level, 4), round(verdicts[0].level, 4)
(0.0219, 0.0146)
"""

from bisect import bisect_right
from collections.abc import Iterable, Mapping, Set
from typing import Any, ClassVar, Self, TypeVar

from pydantic import Field

from fdrstream.errors import excerpt
from fdrstream.procedures.base import (
    Fraction,
    Guarantee,
    Policy,
    Procedure,
    SequencePolicy,
    Verdict,
)
from fdrstream.procedures.sequences import ONLINEFDR_S, Sequence


class BatchPolicy(SequencePolicy):
    sequence: Sequence = ONLINEFDR_S


class BatchVerdict(Verdict):
    """`level` is the threshold that every p-value of the batch had to meet."""

    batch: int
    batch_size: int
    batch_level: float


B = TypeVar("B", bound=BatchPolicy)


class BatchProcedure(Procedure[B]):
    """`level` is what the next p-value would have to meet in a batch of its own.

    `spent` is the paper's estimate of the false discovery proportion, which stays under alpha.
    """

    kind = "batch"
    policy_type: ClassVar[type[Policy]] = BatchPolicy
    public = (*Procedure.public, "test_batch", "batches")
    remembers: ClassVar[tuple[str, ...]] = ("batches",)

    def begin(self) -> None:
        self.batches = 0

    def allowance(self) -> float:
        """The part of alpha that the next batch may use."""
        raise NotImplementedError

    def observe_batch(self, ordered: list[float], batch_level: float, found: int) -> None:
        """Take in a batch's sorted p-values. The counters include it."""
        raise NotImplementedError

    def nulls(self, ordered: list[float]) -> float:
        """How many of these hypotheses are taken to be null."""
        return len(ordered)

    def step_up(self, ordered: list[float], batch_level: float) -> tuple[int, float]:
        """How many p-values BH rejects, and the threshold that parts them from the others."""
        nulls, found = self.nulls(ordered), len(ordered)
        while found and ordered[found - 1] > batch_level * found / nulls:
            found -= 1
        return found, batch_level * (found or 1) / nulls

    def step_batch(self, p_values: Iterable[float]) -> tuple[float, float]:
        """Test one or more valid p-values within the horizon. Returns a_b and the threshold."""
        ordered = sorted(p_values)
        batch_level = self.allowance() * (len(ordered) + self.discoveries) / len(ordered)
        found, threshold = self.step_up(ordered, batch_level)
        self.batches += 1
        self.tests += len(ordered)
        self.discoveries += found
        self.observe_batch(ordered, batch_level, found)
        self.level = 0.0 if self.exhausted else self.next_level()
        return batch_level, threshold

    def step(self, p: float) -> bool:
        return p <= self.step_batch([p])[1]

    def next_level(self) -> float:
        return self.allowance() * (1 + self.discoveries)

    def test_batch(self, p_values: Iterable[float]) -> list[BatchVerdict]:
        """Test hypotheses that arrived together. If one p-value is bad, none is tested."""
        unordered = isinstance(p_values, str | bytes | Mapping | Set)
        if unordered or not isinstance(p_values, Iterable) or getattr(p_values, "ndim", 1) != 1:
            raise ValueError(f"a batch is a list of p-values, not {excerpt(p_values)}")
        checked = list(map(self.as_p_value, p_values))
        if not checked:
            return []
        if self.exhausted:
            raise ValueError(f"the stream has used all {self.horizon} batches of its horizon")
        first = self.tests + 1
        batch_level, level = self.step_batch(checked)
        shared: dict[str, Any] = {"batch": self.batches, "batch_size": len(checked)}
        shared |= {"batch_level": batch_level, "level": level}
        return [
            BatchVerdict(index=index, p_value=p, discovery=p <= level, **shared)
            for index, p in enumerate(checked, first)
        ]

    def test(self, evidence: float) -> BatchVerdict:
        """Test a batch of one."""
        return self.test_batch([evidence])[0]

    @property
    def exhausted(self) -> bool:
        return self.batches >= self.horizon

    @property
    def estimated_fdp(self) -> float:
        return self.spent


class BatchPrds(BatchProcedure[BatchPolicy]):
    """a_b = alpha g(b) (m + D) / m."""

    name = "batch_prds"
    guarantee = Guarantee("FDR", "positive dependence (PRDS) in a batch, independent batches")

    def allowance(self) -> float:
        return self.alpha * self.g(self.batches + 1)

    def observe_batch(self, ordered: list[float], batch_level: float, found: int) -> None:
        self.spent += self.alpha * self.g(self.batches)


class Recycling(BatchProcedure[B]):
    """a_b = [alpha (g(1) + ... + g(b)) - sum over s < b of a_s K+_s / (K+_s - K_s + D)] (m + D) / m

    Batch s made K_s discoveries, and would have made K+_s with its largest p-value set to 0.
    Batches with the same K+ - K share a denominator for ever, so `charges` keeps one sum of
    a_s K+_s for each difference. No difference exceeds the size of the largest batch.
    """

    remembers = ("batches", "granted")

    def begin(self) -> None:
        super().begin()
        self.granted = 0.0
        self.charges: dict[int, float] = {}

    def allowance(self) -> float:
        # No batch is charged more than it was allowed, so only rounding could leave a debt.
        return self.alpha * self.g(self.batches + 1) + max(self.granted - self.spent, 0.0)

    def is_charged(self, ordered: list[float]) -> bool:
        return True

    def observe_batch(self, ordered: list[float], batch_level: float, found: int) -> None:
        self.granted += self.alpha * self.g(self.batches)
        if self.is_charged(ordered):
            most, _ = self.step_up([0.0, *ordered[:-1]], batch_level)
            self.charges[most - found] = self.charges.get(most - found, 0.0) + batch_level * most
        self.spent = sum(
            charge / (more + self.discoveries) for more, charge in self.charges.items()
        )

    def dump(self) -> list[Any]:
        return [*super().dump(), [list(pair) for pair in self.charges.items()]]

    def load(self, progress: list[Any]) -> Self:
        self.charges = dict(progress[-1])
        return super().load(progress[:-1])


class BatchBh(Recycling[BatchPolicy]):
    """Plain BH in each batch."""

    name = "batch_bh"
    guarantee = Guarantee("FDR", "independence")


class StoreyPolicy(BatchPolicy):
    lambda_: Fraction = Field(0.5, alias="lambda")


class BatchStoreyBh(Recycling[StoreyPolicy]):
    """BH with Storey's count of the nulls; a batch with no p-value above lambda is not charged."""

    name = "batch_stbh"
    guarantee = Guarantee("FDR", "independence")
    policy_type = StoreyPolicy

    def begin(self) -> None:
        super().begin()
        self.lambda_ = self.policy.lambda_

    def nulls(self, ordered: list[float]) -> float:
        return (1 + len(ordered) - bisect_right(ordered, self.lambda_)) / (1 - self.lambda_)

    def is_charged(self, ordered: list[float]) -> bool:
        return ordered[-1] > self.lambda_

    def next_level(self) -> float:
        # A lone p-value above lambda doubles the count of nulls, and so halves its threshold.
        threshold = super().next_level() / self.nulls([0.0])
        return max(min(threshold, self.lambda_), threshold / 2)
