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

from fdrstream.procedures.base import Fraction, Guarantee, Positive, require, share_of_alpha
from fdrstream.procedures.convolution import ConvolutionPolicy, ConvolutionProcedure
from fdrstream.procedures.sequences import ONLINEFDR_G, ONLINEFDR_S, Sequence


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

    def null_chance(self, p: float, discovery: bool) -> float:
        """0 if the test is free; else the chance that a uniform null is charged as it is."""
        raise NotImplementedError

    def observe(self, p: float, discovery: bool) -> None:
        if chance := self.null_chance(p, discovery):
            self.spent += self.level / chance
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

    def null_chance(self, p: float, discovery: bool) -> float:
        return 1.0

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

    def null_chance(self, p: float, discovery: bool) -> float:
        return self.policy.tau if p <= self.policy.tau else 0.0

    def next_level(self) -> float:
        return min(self.policy.tau, self.past.total())


class SaffronPolicy(InvestingPolicy):
    lambda_: Fraction = Field(0.5, alias="lambda")


class Saffron(Investing[SaffronPolicy]):
    """a_t = min(lambda, (1 - lambda) F(alpha)); p > lambda is charged.

    Ramdas, Zrnic, Wainwright and Jordan (2018), SAFFRON.
    """

    name = "saffron"
    guarantee = Guarantee("FDR", "independence")
    policy_type = SaffronPolicy

    def null_chance(self, p: float, discovery: bool) -> float:
        return 1 - self.policy.lambda_ if p > self.policy.lambda_ else 0.0

    def next_level(self) -> float:
        lambda_ = self.policy.lambda_
        return min(lambda_, (1 - lambda_) * self.past.total())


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

    def null_chance(self, p: float, discovery: bool) -> float:
        policy = self.policy
        return policy.tau - policy.lambda_ if policy.lambda_ < p <= policy.tau else 0.0

    def next_level(self) -> float:
        policy = self.policy
        return min(policy.lambda_, (policy.tau - policy.lambda_) * self.past.total())


class AlphaInvesting(Investing[InvestingPolicy]):
    """a_t = x / (1 + x) with x = F(alpha); a test that is no discovery is charged.

    The form of alpha-investing in Ramdas, Zrnic, Wainwright and Jordan (2018), SAFFRON.
    """

    name = "alpha_investing"
    guarantee = Guarantee("FDR", "independence")
    policy_type = InvestingPolicy

    def null_chance(self, p: float, discovery: bool) -> float:
        return 0.0 if discovery else 1 - self.level

    def next_level(self) -> float:
        x = self.past.total()
        return x / (1 + x)
