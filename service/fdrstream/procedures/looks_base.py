"""The life of hypotheses that run side by side and are looked at many times.

    event                                 outcome
    a start, for a new id                 opened
    a look whose clock has not moved on   dropped; with `final`, no_discovery
    a look with score <= level            discovery
    a final look, or one that ends a plan no_discovery
    any other look                        continue
    a cancel                              cancelled
    hypothesis t + window opens           t has expired

All but opened and continue close the hypothesis. The caller remembers closed ids.
"""

from collections import OrderedDict
from math import inf
from typing import Annotated, ClassVar, Literal, TypeVar

from msgspec import Struct
from pydantic import Field

from fdrstream.procedures.base import Procedure, SequencePolicy
from fdrstream.procedures.looks_hypothesis import Hypothesis
from fdrstream.procedures.looks_reading import Design, Move
from fdrstream.procedures.scores import e_score, mixture_score, shares_score
from fdrstream.procedures.sequences import ONLINEFDR_G, Sequence
from fdrstream.validation import Number

Outcome = Literal["opened", "continue", "discovery", "no_discovery", "cancelled", "expired"]
STILL_OPEN = ("opened", "continue")


class LooksPolicy(SequencePolicy):
    sequence: Sequence = ONLINEFDR_G
    interim: Annotated[Number, Field(ge=0, le=1)] = 0.2


class Step(Struct, gc=False):
    """What became of a hypothesis. Each is one published record."""

    hypothesis: Hypothesis
    outcome: Outcome
    level: float
    score: float | None = None


L = TypeVar("L", bound=LooksPolicy)


class Hypotheses(Procedure[L]):
    """`tests` counts openings, and `level` is what the next hypothesis would open with.

    A subclass writes `next_level`, `next_basis` and `level_of`, and may follow openings and
    discoveries in `on_opening` and `on_discovery`.
    """

    kind = "looks"
    remembers: ClassVar[tuple[str, ...]] = ("records",)

    def begin(self) -> None:
        super().begin()
        self.records = 0
        self.open: OrderedDict[str, Hypothesis] = OrderedDict()
        self.interim = self.policy.interim

    def next_basis(self) -> float:
        raise NotImplementedError

    def level_of(self, index: int, basis: float) -> float:
        raise NotImplementedError

    def on_opening(self) -> None:
        """`tests` includes the new hypothesis."""

    def on_discovery(self) -> None:
        """`discoveries` includes the new one."""

    def observe(self, p: float, discovery: bool) -> None:
        """One complete look at a new hypothesis, as `test` gives it."""
        self.records += 1
        self.spent += self.level
        self.on_opening()
        if discovery:
            self.on_discovery()

    def overdue(self, window: int) -> Hypothesis | None:
        """One that must expire before the next opens."""
        oldest = next(iter(self.open.values()), None)
        return oldest if oldest and oldest.index + window <= self.tests + 1 else None

    def close(self, hypothesis: Hypothesis, outcome: Outcome) -> Step:
        del self.open[hypothesis.id]
        self.records += 1
        return Step(hypothesis, outcome, self.level_of(hypothesis.index, hypothesis.basis))

    def admit(self, name: str, design: Design) -> Hypothesis:
        """Open a hypothesis, within the horizon. `apply` must follow."""
        self.open[name] = Hypothesis(name, self.tests + 1, design, self.next_basis(), self.level)
        self.tests += 1
        self.spent += self.level
        self.on_opening()
        self._renew_level()
        return self.open[name]

    def apply(self, hypothesis: Hypothesis, move: Move) -> Step | None:
        """None if the move changes nothing."""
        if move.type == "start":
            self.records += 1
            return Step(hypothesis, "opened", hypothesis.level)
        if move.clock <= hypothesis.clock:
            return self.close(hypothesis, "no_discovery") if move.final else None
        level = self.level_of(hypothesis.index, hypothesis.basis)
        score = inf if move.thin else self._score(hypothesis, move)
        self.records += 1
        self.spent += level - hypothesis.level
        hypothesis = hypothesis.after(move.clock, score, level)
        if score > level and not move.ends:
            self.open[hypothesis.id] = hypothesis
            return Step(hypothesis, "continue", level, hypothesis.score)
        del self.open[hypothesis.id]
        if score > level:
            return Step(hypothesis, "no_discovery", level, hypothesis.score)
        self.discoveries += 1
        self.on_discovery()
        self._renew_level()
        return Step(hypothesis, "discovery", level, score)

    def _score(self, hypothesis: Hypothesis, move: Move) -> float:
        design, clock = hypothesis.design, move.clock
        if design.scoring == "e_value":
            return e_score(move.evidence)
        if design.scoring != "mixture":
            return shares_score(move.evidence, clock, hypothesis.clock, self.interim)
        size = design.effect_size
        ratio = size * size * clock if size else clock / (hypothesis.first_clock or clock)
        return mixture_score(move.evidence, ratio, design.alternative == "two-sided")

    def _renew_level(self) -> None:
        self.level = 0.0 if self.exhausted else self.next_level()
