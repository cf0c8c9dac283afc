"""LORD with an account: W(0) = w0 and W(t) = W(t-1) - a_t + b0 R_t.

Javanmard and Montanari (2018), Online rules for control of false discovery rate and false
discovery exceedance. Below, r is the last discovery, or 0.

>>> from fdrstream import procedure
>>> lord_3 = procedure("lord_3")
>>> [round(lord_3.test(p).level, 5) for p in (0.0001, 0.5)]
[0.00027, 0.00266]
"""

from typing import Self

from pydantic import Field, model_validator

from fdrstream.procedures.base import (
    Guarantee,
    Procedure,
    SequencePolicy,
    require,
    share_of_alpha,
)
from fdrstream.procedures.sequences import ONLINEFDR_G, ONLINEFDR_X, Sequence
from fdrstream.validation import Positive

# Lets 0.1 + 0.2 pass for 0.3.
_ROUNDING = 1 + 1e-12


class WealthPolicy(SequencePolicy):
    sequence: Sequence = ONLINEFDR_G
    w0: Positive = share_of_alpha(0.1)
    b0: Positive = Field(default_factory=lambda given: given["alpha"] - given["w0"])

    @model_validator(mode="after")
    def _conditions(self) -> Self:
        affordable = self.b0 > 0 and self.w0 + self.b0 <= self.alpha * _ROUNDING
        require(affordable, "w0 + b0 <= alpha, with b0 > 0", self)
        return self


class WealthProcedure(Procedure[WealthPolicy]):
    remembers = ("wealth", "last_discovery", "wealth_then")

    def begin(self) -> None:
        self.wealth = self.wealth_then = self.policy.w0
        self.last_discovery = 0

    def observe(self, p: float, discovery: bool) -> None:
        self.spent += self.level
        self.wealth -= self.level
        if discovery:
            self.wealth += self.policy.b0
            self.last_discovery, self.wealth_then = self.tests, self.wealth


class Lord3(WealthProcedure):
    """a_t = g(t - r) W(r)."""

    name = "lord_3"
    guarantee = Guarantee(None, "")
    policy_type = WealthPolicy

    def next_level(self) -> float:
        return self.g(self.tests + 1 - self.last_discovery) * self.wealth_then


class LordDepPolicy(WealthPolicy):
    sequence: Sequence = ONLINEFDR_X

    @model_validator(mode="after")
    def _conditions_under_dependence(self) -> Self:
        require(self.w0 <= self.b0, "w0 <= b0", self)
        require(
            self.sequence.log_weighted_total() <= self.alpha / self.b0,
            "a sequence whose sum of g(j) (1 + ln j) is at most alpha / b0",
            self,
        )
        return self


class LordDep(WealthProcedure):
    """a_t = g(t) W(r)."""

    name = "lord_dep"
    guarantee = Guarantee("FDR", "any dependence")
    policy_type = LordDepPolicy

    def next_level(self) -> float:
        return self.g(self.tests + 1) * self.wealth_then
