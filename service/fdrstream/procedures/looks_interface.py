"""Looks from Python, one call at a time."""

import warnings
from collections import OrderedDict
from typing import Any, Self

import msgspec
from pydantic import BaseModel, ConfigDict

from fdrstream.procedures.looks_base import Hypotheses, L, Outcome, Step
from fdrstream.procedures.looks_hypothesis import Hypothesis
from fdrstream.procedures.looks_reading import Alternative, Move, read_look, read_start

_WINDOW = 10_000  # the service's default for limits.dedup_window


class LookVerdict(BaseModel):
    """What became of a hypothesis."""

    model_config = ConfigDict(frozen=True)

    id: str
    index: int
    outcome: Outcome
    score: float | None
    level: float
    discovery: bool

    def __bool__(self) -> bool:
        warnings.warn(
            "a verdict is always true: use its .discovery, or compare with None", stacklevel=2
        )
        return True


class _Given(msgspec.Struct, forbid_unknown_fields=True):
    p_value: float | None = None
    e_value: float | None = None
    alternative: Alternative | None = None
    control_n: float | None = None
    control_successes: float | None = None
    treatment_n: float | None = None
    treatment_successes: float | None = None
    type: Any = None
    progress: Any = None
    planned_n: Any = None
    n: Any = None
    effect_size: Any = None
    final: Any = None
    flaws: dict[str, str] | None = None
    tail: float | None = None


def _given(fields: dict[str, Any]) -> _Given:
    plain = {name: getattr(value, "item", lambda v=value: v)() for name, value in fields.items()}
    try:
        given = msgspec.convert(plain, _Given)
    except msgspec.ValidationError as error:
        raise ValueError(str(error)) from None
    for name in ("e_value", "control_n", "control_successes", "treatment_n", "treatment_successes"):
        if (value := getattr(given, name)) is not None and not value >= 0:
            raise ValueError(f"{name} is at least 0, and {value!r} is not")
    return given


class LooksProcedure(Hypotheses[L]):
    """Public, beside what every procedure has: `start`, `look` and `cancel`.

    Each returns None, and changes nothing, for a closed hypothesis, a second start or a stale
    look. `test` opens a hypothesis and completes it in one look.
    """

    public = (*Hypotheses.public, "start", "look", "cancel")

    def begin(self) -> None:
        super().begin()
        self._known: OrderedDict[str, int] = OrderedDict()  # ids in the window, with their index

    def start(self, id: str, **fields: Any) -> LookVerdict | None:
        """Open a hypothesis before its data, and learn its level.

        `fields`: `progress=0`, `planned_n`, `e_value=1` or `effect_size`; and `alternative`.
        """
        name = str(id)
        return None if name in self._known else self._move(name, read_start(_given(fields)))

    def look(self, id: str, p_value: float | None = None, **fields: Any) -> LookVerdict | None:
        """Judge a hypothesis by all its data so far.

        `fields` are an event's: `progress`, `planned_n`, `n` or the arms' sizes and successes,
        `e_value`, `effect_size`, `alternative` and `final`.
        """
        name = str(id)
        hypothesis = self.open.get(name)
        if hypothesis is None and name in self._known:
            return None
        given = _given(fields)
        given.p_value = None if p_value is None else self.as_p_value(p_value)
        return self._move(name, read_look(given, hypothesis.design if hypothesis else None))

    def cancel(self, id: str) -> LookVerdict | None:
        """Close a hypothesis with no discovery. Its level is not refunded."""
        hypothesis = self.open.get(str(id))
        return _verdict(self.close(hypothesis, "cancelled")) if hypothesis else None

    def _move(self, name: str, move: Move) -> LookVerdict | None:
        if (hypothesis := self.open.get(name)) is None:
            if self.exhausted:
                raise ValueError(f"the stream has used all {self.horizon} tests of its horizon")
            if move.type == "look" and move.clock == 0:
                return None
            while overdue := self.overdue(_WINDOW):
                self.close(overdue, "expired")
            hypothesis = self.admit(name, move.design)
            self._known[name] = hypothesis.index
            while next(iter(self._known.values())) + _WINDOW <= self.tests:
                self._known.popitem(last=False)
        step = self.apply(hypothesis, move)
        return _verdict(step) if step else None

    def state(self) -> dict[str, Any]:
        """A JSON-safe checkpoint for `fdrstream.restore`, with the open hypotheses."""
        state = super().state()
        held = {"open": msgspec.to_builtins([*self.open.values()]), "known": dict(self._known)}
        return state | {"progress": [*state["progress"], held]}

    def load(self, progress: list[Any]) -> Self:
        if isinstance(held := progress[-1], dict):
            hypotheses = msgspec.convert(held["open"], list[Hypothesis])
            self.open = OrderedDict((hypothesis.id, hypothesis) for hypothesis in hypotheses)
            self._known = OrderedDict(sorted(held["known"].items(), key=lambda pair: pair[1]))
            progress = progress[:-1]
        return super().load(progress)


def _verdict(step: Step) -> LookVerdict:
    return LookVerdict(
        id=step.hypothesis.id,
        index=step.hypothesis.index,
        outcome=step.outcome,
        score=step.score,
        level=step.level,
        discovery=step.outcome == "discovery",
    )
