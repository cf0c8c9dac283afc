"""Rules that share out alpha once, and so bound the chance of any false discovery.

Tian and Ramdas (2021), Online control of the familywise error rate.

>>> from fdrstream import procedure
>>> bonferroni = procedure("alpha_spending")
>>> [round(bonferroni.test(p).level, 4) for p in (0.001, 0.5, 0.5)]
[0.0248, 0.0124, 0.0033]
"""

from typing import Self

from pydantic import Field, model_validator

from fdrstream.procedures.base import (
    Fraction,
    Guarantee,
    Procedure,
    SequencePolicy,
    require,
)
from fdrstream.procedures.sequences import ONLINEFDR_G, ONLINEFDR_S, Sequence
from fdrstream.validation import Positive


class AlphaSpending(Procedure[SequencePolicy]):
    """a_t = alpha g(t): Bonferroni's rule for a stream."""

    name = "alpha_spending"
    guarantee = Guarantee("FWER", "any dependence")

    def next_level(self) -> float:
        return self.alpha * self.g(self.tests + 1)


class FallbackPolicy(SequencePolicy):
    sequence: Sequence = ONLINEFDR_G


class OnlineFallback(AlphaSpending):
    """a_t = alpha g(t) + R_(t-1) a_(t-1): a discovery hands its level on."""

    name = "online_fallback"
    policy_type = FallbackPolicy

    def begin(self) -> None:
        # Not remembered: it is set and used within one step.
        self.handed_on = 0.0

    def observe(self, p: float, discovery: bool) -> None:
        self.spent += self.level
        self.handed_on = self.level if discovery else 0.0

    def next_level(self) -> float:
        return super().next_level() + self.handed_on


class AddisSpendingPolicy(SequencePolicy):
    sequence: Sequence = ONLINEFDR_S
    lambda_: Fraction = Field(0.25, alias="lambda")
    tau: Positive = 0.5

    @model_validator(mode="after")
    def _conditions(self) -> Self:
        require(self.lambda_ < self.tau <= 1, "lambda < tau <= 1", self)
        return self


class AddisSpending(Procedure[AddisSpendingPolicy]):
    """a_t = alpha (tau - lambda) g(1 + n), where n counts tests with lambda < p <= tau."""

    name = "addis_spending"
    guarantee = Guarantee("FWER", "independence, uniformly conservative nulls")
    policy_type = AddisSpendingPolicy
    remembers = ("charged",)

    def begin(self) -> None:
        self.charged = 0
        self.just_charged = True  # not remembered: it is set and used within one step
        self.lambda_, self.tau = self.policy.lambda_, self.policy.tau

    def observe(self, p: float, discovery: bool) -> None:
        self.just_charged = self.lambda_ < p <= self.tau
        if self.just_charged:
            self.charged += 1
            self.spent += self.level / (self.tau - self.lambda_)

    def next_level(self) -> float:
        if not self.just_charged:
            return self.level
        return self.alpha * (self.tau - self.lambda_) * self.g(1 + self.charged)
