"""What an event asks of a stream of looks. Other procedures ignore these fields, so they are
checked here and not when the event is decoded."""

from functools import lru_cache
from math import copysign, inf
from numbers import Real
from typing import Any, Literal, Protocol

from msgspec import Struct

from fdrstream.errors import excerpt

Alternative = Literal["two-sided", "greater", "less"]
Scoring = Literal["progress", "planned_n", "e_value", "mixture"]

# Below these sizes the normal approximation is too rough for the levels in use.
_FEWEST_IN_AN_ARM, _FEWEST_EXPECTED = 100, 30
_TRUTHS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False, "": False}
_READ_BY_LOOKS = ("alternative", "control_n", "treatment_n")


class InvalidLook(ValueError):
    """A field holds what it must not."""


class IncompleteLook(InvalidLook):
    """A field that the score needs is absent."""


class Look(Protocol):
    """The fields of an event that are read here."""

    p_value: float | None
    e_value: float | None
    alternative: Alternative | None
    control_n: float | None
    control_successes: float | None
    treatment_n: float | None
    treatment_successes: float | None
    type: Any
    progress: Any
    planned_n: Any
    n: Any
    effect_size: Any
    final: Any
    flaws: dict[str, str] | None
    tail: float | None


class Design(Struct, frozen=True, gc=False, omit_defaults=True):
    """What a hypothesis's opening event fixes."""

    scoring: Scoring
    alternative: Alternative
    planned_n: float | None = None
    effect_size: float | None = None

    @property
    def has_plan(self) -> bool:
        return self.scoring in ("progress", "planned_n")


class Move(Struct, gc=False):
    """An event, read and found sound."""

    type: Literal["start", "look"]
    design: Design
    clock: float = 0.0
    evidence: float = 1.0  # an e-value if the design says so, or else a p-value
    thin: bool = False
    final: bool = False

    @property
    def ends(self) -> bool:
        return self.final or (self.clock >= 1.0 and self.design.has_plan)


def type_of(look: Look) -> str:
    return look.type.strip().lower() if isinstance(look.type, str) else "look"


def read_start(look: Look) -> Move:
    return Move("start", _design(look))


def read_look(look: Look, design: Design | None) -> Move:
    """`design` is None if the look opens its hypothesis. Raises `InvalidLook`."""
    if look.flaws:
        _check_flaws(look.flaws, _READ_BY_LOOKS)
    design = design or _design(look)
    scoring = design.scoring
    if scoring == "e_value":
        evidence = look.e_value
    else:
        evidence = look.p_value if look.tail is None else _computed(look, look.tail, design)
    if evidence is None:
        needed = "e_value" if scoring == "e_value" else "p_value"
        raise IncompleteLook(f"{needed} is absent or empty, and this look needs it")
    n, information, thin = _size(look)
    if scoring == "progress":
        clock = _number(look.progress, "progress")
        if clock is None:
            raise IncompleteLook("progress is absent or empty, and this hypothesis opened with it")
    elif n is None:
        instead = "" if scoring == "planned_n" else "; or open the hypothesis with progress"
        raise IncompleteLook(f"a look needs n, or control_n and treatment_n{instead}")
    else:
        clock = n / design.planned_n if design.planned_n else information
    if clock == inf:
        raise InvalidLook("the number of observations is out of range")
    if thin and (scoring == "e_value" or (clock >= 1 and design.has_plan)):
        thin = False
    final = look.final is not None and _final(look.final)
    return Move("look", design, clock, evidence, thin, final)


_shared_design = lru_cache(maxsize=1024)(Design)


def _design(look: Look) -> Design:
    if look.flaws:
        _check_flaws(look.flaws, ("alternative",))
    alternative = look.alternative or "two-sided"
    if _number(look.progress, "progress") is not None:
        return _shared_design("progress", alternative)
    if (planned_n := _positive(look.planned_n, "planned_n")) is not None:
        return _shared_design("planned_n", alternative, planned_n)
    if look.e_value is not None:
        return _shared_design("e_value", alternative)
    return _shared_design("mixture", alternative, None, _positive(look.effect_size, "effect_size"))


def _check_flaws(flaws: dict[str, str], fields: tuple[str, ...]) -> None:
    for field in fields:
        if field in flaws:
            raise InvalidLook(f"{field}: {flaws[field]}")


def _computed(look: Look, signed_tail: float, design: Design) -> float | None:
    """A p-value from a summary follows the alternative fixed at the opening."""
    alternative, tail = design.alternative, abs(signed_tail)
    if (look.alternative or "two-sided") == alternative:
        return look.p_value
    if alternative == "two-sided":
        return min(1.0, 2 * tail)
    return tail if (copysign(1, signed_tail) > 0) == (alternative == "greater") else 1 - tail


def _size(look: Look) -> tuple[float | None, float, bool]:
    """The observations, their information, and whether they are too few to score."""
    control, treatment = look.control_n, look.treatment_n
    if control is None or treatment is None:
        n = None if look.n is None else _number(look.n, "n")
        return (None, 0.0, False) if n is None else (n, n / 4, n < 2 * _FEWEST_IN_AN_ARM)
    n, smaller = control + treatment, min(control, treatment)
    thin = smaller < _FEWEST_IN_AN_ARM
    if not thin and look.control_successes is not None and look.treatment_successes is not None:
        successes = look.control_successes + look.treatment_successes
        thin = smaller * min(successes, n - successes) < _FEWEST_EXPECTED * n
    return n, control * treatment / n if 0 < n < inf else n, thin


def _number(value: Any, field: str) -> float | None:
    if value is None or (type(value) is float and 0.0 <= value < inf):
        return value
    if isinstance(value, str) and not value.strip():
        return None
    is_numeral = isinstance(value, str) and value.isascii() and "_" not in value
    if is_numeral or (type(value) is not bool and isinstance(value, int | Real)):
        try:
            if 0 <= (number := float(value)) < inf:
                return number
        except (ValueError, OverflowError):
            pass
    raise InvalidLook(f"{field}: must be a finite number, 0 or more (got {excerpt(value)})")


def _positive(value: Any, field: str) -> float | None:
    if (number := _number(value, field)) == 0:
        raise InvalidLook(f"{field}: must be more than 0")
    return number


def _final(value: Any) -> bool:
    if type(value) is bool:
        return value
    if (truth := _TRUTHS.get(str(value).strip().lower().removesuffix(".0"))) is None:
        raise InvalidLook(f"final: must be true or false (got {excerpt(value)})")
    return truth
