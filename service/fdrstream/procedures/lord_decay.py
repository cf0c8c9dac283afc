"""LORD with decaying memory, for alert streams that must never go silent.

Rebjock, Kurt, Januschowski and Callot (2021), Online false discovery rate control for anomaly
detection in time series.
"""

from functools import cached_property
from typing import Self

from pydantic import model_validator

from fdrstream.procedures.base import Guarantee, require
from fdrstream.procedures.convolution import (
    ConvolutionPolicy,
    ConvolutionProcedure,
    Kernel,
    shared_kernel,
)
from fdrstream.procedures.sequences import ONLINEFDR_G, Sequence
from fdrstream.validation import Positive


class LordDecayPolicy(ConvolutionPolicy):
    sequence: Sequence = ONLINEFDR_G
    delta: Positive = 0.99
    eta: Positive = 1.0

    @cached_property
    def kernel(self) -> Kernel:
        return shared_kernel(self.sequence, self.delta)

    @model_validator(mode="after")
    def _conditions(self) -> Self:
        require(self.delta <= 1, "0 < delta <= 1", self)
        return self


class LordDecay(ConvolutionProcedure[LordDecayPolicy]):
    """a_t = alpha eta max(g(t), 1 - delta) + alpha sum_k delta^(t - r_k) g(t - r_k).

    Its target is E[V / (R + eta)] <= alpha, where false discoveries V and discoveries R are
    discounted by delta per test. That is not the ordinary FDR: a stream of pure nulls raises
    false alerts for ever, at a rate of at least alpha eta (1 - delta).

    >>> from fdrstream import procedure
    >>> alerts = procedure("lord_decay", delta=0.99)
    >>> round([alerts.test(0.5).level for _ in range(1000)][-1], 6)
    0.0005
    """

    name = "lord_decay"
    guarantee = Guarantee("discounted FDR", "independence")
    policy_type = LordDecayPolicy
    remembers = ("discounted_discoveries",)

    def begin(self) -> None:
        super().begin()
        self.discounted_discoveries = 0.0

    def observe(self, p: float, discovery: bool) -> None:
        delta = self.policy.delta
        self.spent = delta * self.spent + self.level
        self.discounted_discoveries = delta * self.discounted_discoveries + discovery
        self.past.tick()
        if discovery:
            self.past.add(self.alpha)

    def next_level(self) -> float:
        policy = self.policy
        floor = self.alpha * policy.eta * max(self.g(self.tests + 1), 1 - policy.delta)
        return floor + self.past.total()

    @property
    def estimated_fdp(self) -> float:
        return self.spent / (self.discounted_discoveries + self.policy.eta)
