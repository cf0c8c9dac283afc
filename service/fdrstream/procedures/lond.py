"""LOND and its variants: levels grow with D, the number of discoveries so far.

Javanmard and Montanari (2015), On online control of false discovery rate.

>>> from fdrstream import procedure
>>> lond = procedure("lond")
>>> [round(lond.test(p).level, 4) for p in (0.001, 0.5, 0.5)]
[0.0248, 0.0248, 0.0066]
"""

from fdrstream.procedures.base import Guarantee, Procedure, SequencePolicy, as_number
from fdrstream.procedures.sequences import ONLINEFDR_G, Sequence


class Lond(Procedure[SequencePolicy]):
    """a_t = alpha g(t) (D + 1)."""

    name = "lond"
    guarantee = Guarantee("FDR", "independence, or positive dependence (PRDS)")

    def next_level(self) -> float:
        return self.alpha * self.g(self.tests + 1) * (self.discoveries + 1)


class LondMax(Procedure[SequencePolicy]):
    """a_t = alpha g(t) max(D, 1). Zrnic, Ramdas and Jordan (2021) extend it to PRDS."""

    name = "lond_max"
    guarantee = Guarantee("FDR", "positive dependence (PRDS)")

    def next_level(self) -> float:
        return self.alpha * self.g(self.tests + 1) * max(self.discoveries, 1)


class LondDep(Lond):
    """a_t = alpha g(t) (D + 1) / (1 + 1/2 + ... + 1/t)."""

    name = "lond_dep"
    guarantee = Guarantee("FDR", "any dependence")
    remembers = ("harmonic",)

    def begin(self) -> None:
        self.harmonic = 1.0

    def observe(self, p: float, discovery: bool) -> None:
        self.spent += self.level
        self.harmonic += 1 / (self.tests + 1)

    def next_level(self) -> float:
        return super().next_level() / self.harmonic

    def rejoin(self, after_discovery: bool) -> bool:
        from scipy.special import digamma

        self.harmonic = float(digamma(self.tests + 2) - digamma(1))
        return True


class ELondPolicy(SequencePolicy):
    sequence: Sequence = ONLINEFDR_G


class ELond(Lond):
    """LOND on 1/e, for e-values: Xu and Ramdas (2024), Online multiple testing with e-values."""

    name = "e_lond"
    guarantee = Guarantee("FDR", "any dependence; e-values")
    policy_type = ELondPolicy
    evidence = "e_value"

    def as_p_value(self, evidence: float) -> float:
        if not (e := as_number(evidence, "e_value")) >= 0:
            raise ValueError(f"an e-value is at least 0, and {evidence!r} is not")
        return 1 / e if e > 1 else 1.0
