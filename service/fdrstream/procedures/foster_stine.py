"""Foster and Stine's alpha-investing, as Javanmard and Montanari (2015) run it."""

from typing import Self

from pydantic import model_validator

from fdrstream.procedures.base import (
    Guarantee,
    Policy,
    Procedure,
    require,
    share_of_alpha,
)
from fdrstream.validation import Positive


class FosterStinePolicy(Policy):
    w0: Positive = share_of_alpha(1)

    @model_validator(mode="after")
    def _conditions(self) -> Self:
        require(self.w0 <= self.alpha, "w0 <= alpha", self)
        return self


class FosterStine(Procedure[FosterStinePolicy]):
    """a_t = W / (1 + t - r), with W the wealth and r the last discovery before test t.

    A discovery earns alpha, and any other test costs a_t / (1 - a_t). The guarantee needs
    W >= 0, so no level exceeds W / (1 + W), whose loss would cost all of W. A stream that
    loses such a bet has level 0 from then on.

    >>> from fdrstream import procedure
    >>> investor = procedure("foster_stine")
    >>> [round(investor.test(p).level, 4) for p in (0.001, 0.5, 0.5)]
    [0.025, 0.05, 0.0158]
    """

    name = "foster_stine"
    guarantee = Guarantee("mFDR", "independence")
    policy_type = FosterStinePolicy
    remembers = ("wealth", "last_discovery")

    def begin(self) -> None:
        self.wealth = self.policy.w0
        self.last_discovery = 0

    def observe(self, p: float, discovery: bool) -> None:
        if discovery:
            self.wealth += self.alpha
            self.last_discovery = self.tests
            return
        all_in = self.level >= self.wealth / (1 + self.wealth)
        cost = self.wealth if all_in else min(self.wealth, self.level / (1 - self.level))
        self.spent += cost
        self.wealth -= cost

    def next_level(self) -> float:
        return self.wealth / (1 + max(self.tests + 1 - self.last_discovery, self.wealth))
