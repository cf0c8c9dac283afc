"""LOND and LORD for hypotheses that overlap and are looked at many times.

Hypothesis t is the t-th to open. A look is a discovery if its score is at most its level. D is
the number of discoveries at that moment. docs/guarantees.md argues the guarantees.

>>> from fdrstream import procedure
>>> stream = procedure("looks_lord")
>>> stream.look("a", 0.04, progress=0.25).outcome
'continue'
>>> stream.look("a", 0.0001, progress=0.5).outcome
'discovery'
"""

from fdrstream.procedures.base import Guarantee
from fdrstream.procedures.convolution import ConvolutionProcedure
from fdrstream.procedures.investing import InvestingPolicy
from fdrstream.procedures.looks_base import LooksPolicy
from fdrstream.procedures.looks_interface import LooksProcedure
from fdrstream.procedures.sequences import ONLINEFDR_S, Sequence


class LooksLond(LooksProcedure[LooksPolicy]):
    """level = alpha g(t) (D + 1)."""

    name = "looks_lond"
    guarantee = Guarantee("FDR", "repeated looks; independent experiments")
    policy_type = LooksPolicy

    def next_basis(self) -> float:
        return 1.0

    def level_of(self, index: int, basis: float) -> float:
        return self.alpha * self.g(index) * (self.discoveries + 1)

    def next_level(self) -> float:
        return self.level_of(self.tests + 1, self.next_basis())


class LooksLondDep(LooksLond):
    """level = alpha g(t) min(D + 1, t) / (1 + 1/2 + ... + 1/t)."""

    name = "looks_lond_dep"
    guarantee = Guarantee("FDR", "repeated looks; any dependence")
    remembers = ("records", "harmonic")

    def begin(self) -> None:
        super().begin()
        self.harmonic = 1.0

    def on_opening(self) -> None:
        self.harmonic += 1 / (self.tests + 1)

    def next_basis(self) -> float:
        return self.harmonic

    def level_of(self, index: int, basis: float) -> float:
        return self.alpha * self.g(index) * min(self.discoveries + 1, index) / basis


class LooksLordPolicy(InvestingPolicy, LooksPolicy):
    sequence: Sequence = ONLINEFDR_S


class LooksLord(LooksProcedure[LooksLordPolicy], ConvolutionProcedure[LooksLordPolicy]):
    """The level is fixed at the opening. With e_k the number opened at discovery k:

    level = w0 g(t) + (alpha - w0) g(t - e_1) + alpha (g(t - e_2) + ... + g(t - e_D))

    This is the asynchronous LORD of Zrnic, Ramdas and Jordan (2021).
    """

    name = "looks_lord"
    guarantee = Guarantee("mFDR", "repeated looks; overlapping experiments may be dependent")
    policy_type = LooksLordPolicy

    def begin(self) -> None:
        super().begin()
        self.past.add(self.policy.w0)

    def on_opening(self) -> None:
        self.past.tick()

    def on_discovery(self) -> None:
        self.past.add(self.alpha - (self.policy.w0 if self.discoveries == 1 else 0))

    def next_basis(self) -> float:
        return self.level

    def level_of(self, index: int, basis: float) -> float:
        return basis

    def next_level(self) -> float:
        return self.past.total()
