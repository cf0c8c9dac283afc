"""LORD++ and the rules built on it. Each discovery earns a budget that is spent along g:

    F(A) = w0 g(1 + n_0) + (A - w0) g(1 + n_1) + A sum over k >= 2 of g(1 + n_k)

n_k counts the tests since discovery k (n_0: since the start) that the rule is charged for.

>>> from fdrstream import procedure
>>> saffron = procedure("saffron", lambda_=0.5)
>>> [round(saffron.test(p).level, 4) for p in (0.001, 0.3, 0.9, 0.9)]
[0.0055, 0.0109, 0.0109, 0.0036]
"""

from typing import Self, TypeVar

from pydantic import Field, model_validator

from fdrstream.procedures.base import Fraction, Guarantee, require, share_of_alpha
from fdrstream.procedures.convolution import ConvolutionPolicy, ConvolutionProcedure
from fdrstream.procedures.sequences import ONLINEFDR_G, ONLINEFDR_S, Sequence
from fdrstream.validation import Positive


class InvestingPolicy(ConvolutionPolicy):
    sequence: Sequence = ONLINEFDR_S
    w0: Positive = share_of_alpha(0.5)

    @property
    def reward(self) -> float:
        """A in the formula."""
        return self.alpha

    @model_validator(mode="after")
    def _conditions(self) -> Self:
        require(self.w0 <= self.alpha, "w0 <= alpha", self)
        return self


V = TypeVar("V", bound=InvestingPolicy)


class Investing(ConvolutionProcedure[V]):
    def begin(self) -> None:
        super().begin()
        self.past.add(self.policy.w0)

    def charge(self, p: float, discovery: bool) -> float | None:
        """The level over the chance that a uniform null is charged; None if this test is free."""
        raise NotImplementedError

    def observe(self, p: float, discovery: bool) -> None:
        cost = self.charge(p, discovery)
        if cost is not None:
            self.spent += cost
            self.past.tick()
        if discovery:
            self.past.add(self.policy.reward - (self.policy.w0 if self.discoveries == 1 else 0))


class LordPlusPlusPolicy(InvestingPolicy):
    sequence: Sequence = ONLINEFDR_G
    w0: Positive = share_of_alpha(0.1)


class LordPlusPlus(Investing[LordPlusPlusPolicy]):
    """a_t = F(alpha); every test is charged.

    Ramdas, Yang, Wainwright and Jordan (2017), Online control of the false discovery rate with
    decaying memory.
    """

    name = "lord_plus_plus"
    guarantee = Guarantee("FDR", "independence")
    policy_type = LordPlusPlusPolicy

    def charge(self, p: float, discovery: bool) -> float | None:
        return self.level

    def next_level(self) -> float:
        return self.past.total()


class LordDiscardPolicy(LordPlusPlusPolicy):
    tau: Positive = 0.5

    @property
    def reward(self) -> float:
        return self.tau * self.alpha

    @model_validator(mode="after")
    def _discard_conditions(self) -> Self:
        require(self.tau <= 1, "tau <= 1", self)
        require(self.w0 <= self.reward, "w0 <= tau alpha", self)
        return self


class LordDiscard(Investing[LordDiscardPolicy]):
    """a_t = min(tau, F(tau alpha)); p <= tau is charged. Tian and Ramdas (2019), ADDIS."""

    name = "lord_discard"
    guarantee = Guarantee("FDR", "independence, uniformly conservative nulls")
    policy_type = LordDiscardPolicy

    def begin(self) -> None:
        super().begin()
        self.tau = self.policy.tau

    def charge(self, p: float, discovery: bool) -> float | None:
        return self.level / self.tau if p <= self.tau else None

    def next_level(self) -> float:
        return min(self.tau, self.past.total())


class SaffronPolicy(InvestingPolicy):
    lambda_: Fraction = Field(0.5, alias="lambda")


class Saffron(Investing[SaffronPolicy]):
    """a_t = min(lambda, (1 - lambda) F(alpha)); p > lambda is charged.

    Ramdas, Zrnic, Wainwright and Jordan (2018), SAFFRON.
    """

    name = "saffron"
    guarantee = Guarantee("FDR", "independence")
    policy_type = SaffronPolicy

    def begin(self) -> None:
        super().begin()
        self.lambda_ = self.policy.lambda_

    def charge(self, p: float, discovery: bool) -> float | None:
        return self.level / (1 - self.lambda_) if p > self.lambda_ else None

    def next_level(self) -> float:
        return min(self.lambda_, (1 - self.lambda_) * self.past.total())


class AddisPolicy(InvestingPolicy):
    lambda_: Fraction = Field(0.25, alias="lambda")
    tau: Positive = 0.5

    @model_validator(mode="after")
    def _addis_conditions(self) -> Self:
        require(self.lambda_ < self.tau <= 1, "lambda < tau <= 1", self)
        return self


class Addis(Investing[AddisPolicy]):
    """a_t = min(lambda, (tau - lambda) F(alpha)); lambda < p <= tau is charged.

    Tian and Ramdas (2019), ADDIS.
    """

    name = "addis"
    guarantee = Guarantee("FDR", "independence, uniformly conservative nulls")
    policy_type = AddisPolicy

    def begin(self) -> None:
        super().begin()
        self.lambda_, self.tau = self.policy.lambda_, self.policy.tau

    def charge(self, p: float, discovery: bool) -> float | None:
        return self.level / (self.tau - self.lambda_) if self.lambda_ < p <= self.tau else None

    def next_level(self) -> float:
        return min(self.lambda_, (self.tau - self.lambda_) * self.past.total())


class AlphaInvesting(Investing[InvestingPolicy]):
    """a_t = x / (1 + x) with x = F(alpha); a test that is no discovery is charged.

    The form of alpha-investing in Ramdas, Zrnic, Wainwright and Jordan (2018), SAFFRON.
    """

    name = "alpha_investing"
    guarantee = Guarantee("FDR", "independence")
    policy_type = InvestingPolicy

    def charge(self, p: float, discovery: bool) -> float | None:
        return None if discovery else self.level / (1 - self.level)

    def next_level(self) -> float:
        x = self.past.total()
        return x / (1 + x)
