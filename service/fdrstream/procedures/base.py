"""What all procedures share: a frozen policy, counters, and the rule `p <= level`."""

import warnings
from contextlib import suppress
from functools import cached_property
from operator import attrgetter
from typing import Annotated, Any, ClassVar, Generic, Literal, NamedTuple, Self, TypeVar

from pydantic import BaseModel, ConfigDict, Field

from fdrstream.errors import excerpt
from fdrstream.procedures.sequences import Sequence, Terms
from fdrstream.validation import Number, Table

STATE_VERSION = 1
ENDLESS = 2**63 - 1
REGISTRY: dict[str, type["Procedure[Any]"]] = {}

Fraction = Annotated[Number, Field(gt=0, lt=1)]


class Policy(Table):
    """A procedure's name and every one of its parameters, defaults written out."""

    procedure: str
    alpha: Fraction = 0.05

    @property
    def horizon(self) -> int:
        return ENDLESS

    def start(self) -> "Procedure[Any]":
        return REGISTRY[self.procedure](self)

    def as_dict(self) -> dict[str, Any]:
        return self.model_dump(by_alias=True, exclude_none=True)

    def __reduce__(self) -> tuple[Any, ...]:
        """Cached tables and functions are left out of a pickle."""
        return type(self).model_validate, (self.as_dict(),)


class SequencePolicy(Policy):
    sequence: Sequence = Sequence(kind="log_power")

    @property
    def horizon(self) -> int:
        return self.sequence.horizon or ENDLESS

    @cached_property
    def g(self) -> Terms:
        return self.sequence.terms()


def share_of_alpha(share: float) -> Any:
    """A field whose default follows `alpha`."""
    return Field(default_factory=lambda given: share * given["alpha"])


def require(holds: bool, condition: str, policy: Policy) -> None:
    """Refuse parameters that the procedure's theorem does not cover."""
    if not holds:
        numbers = ", ".join(f"{k} = {v:g}" for k, v in policy.as_dict().items() if type(v) is float)
        raise ValueError(f"{policy.procedure} needs {condition} (here {numbers})")


class Guarantee(NamedTuple):
    rate: Literal["FDR", "mFDR", "FWER", "discounted FDR"] | None
    assumes: str

    def __str__(self) -> str:
        return f"{self.rate}; {self.assumes}" if self.rate else "none proved"


class Verdict(BaseModel):
    """The outcome of one test."""

    model_config = ConfigDict(frozen=True)

    index: int
    p_value: float
    level: float
    discovery: bool

    def __bool__(self) -> bool:
        warnings.warn("a Verdict is always true: use its .discovery", stacklevel=2)
        return True


def as_number(given: Any, what: str) -> float:
    """Any real scalar, of Python or NumPy. `float` alone would also take truth values and text."""
    if type(given) is float:
        return given
    numeric = getattr(getattr(given, "dtype", None), "kind", "f") in "fiu"
    scalar = hasattr(given, "__float__") and not getattr(given, "ndim", 0)
    if numeric and scalar and not isinstance(given, bool):
        with suppress(TypeError, OverflowError):
            return float(given)
    raise ValueError(f"{what} must be a number, not {excerpt(given)}")


P = TypeVar("P", bound=Policy)


class Procedure(Generic[P]):
    """One stream of tests under one policy.

    Only the names in `public` are for users. `level` is that of the next test.

    A subclass writes `next_level`. If it needs more than the counters, it names the attributes
    in `remembers`, sets them in `begin` and moves them on in `observe`.
    """

    name: ClassVar[str]
    guarantee: ClassVar[Guarantee]
    # What a stream takes: one result for each hypothesis, repeated looks at each, or batches.
    kind: ClassVar[Literal["single", "looks", "batch"]] = "single"
    policy_type: ClassVar[type[Policy]] = SequencePolicy
    evidence: ClassVar[Literal["p_value", "e_value"]] = "p_value"
    remembers: ClassVar[tuple[str, ...]] = ()
    public: ClassVar[tuple[str, ...]] = (
        "test", "state", "level", "tests", "discoveries", "estimated_fdp"
    )  # fmt: skip
    # How far another machine's recomputation of a level may differ, relatively.
    tolerance: ClassVar[float] = 1e-9
    _fields: ClassVar[tuple[str, ...]]
    _read_fields: ClassVar["attrgetter[tuple[Any, ...]]"]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls._fields = ("tests", "discoveries", "level", "spent", *cls.remembers)
        cls._read_fields = attrgetter(*cls._fields)
        if "name" in vars(cls):
            REGISTRY[cls.name] = cls

    def __init__(self, policy: P) -> None:
        self.policy = policy
        # Every test reads these, and a pydantic model's attributes are slow to read.
        self.alpha, self.horizon = policy.alpha, policy.horizon
        if isinstance(policy, SequencePolicy):
            self.g = policy.g
        self.tests = 0
        self.discoveries = 0
        self.spent = 0.0
        self.begin()
        self.level = self.next_level()

    def begin(self) -> None:
        """Set what is remembered before the first test."""

    def observe(self, p: float, discovery: bool) -> None:
        """Take in a test. The counters include it, and `level` is still the one it was given."""
        self.spent += self.level

    def next_level(self) -> float:
        """The level of test number `tests + 1`."""
        raise NotImplementedError

    def rejoin(self, after_discovery: bool) -> bool:
        """Rebuild what is remembered from the counters and `level` alone, if that can be done."""
        return not self.remembers

    def step(self, p: float) -> bool:
        """Test a p-value that is known to be valid and within the horizon."""
        discovery = p <= self.level
        self.tests += 1
        if discovery:
            self.discoveries += 1
        self.observe(p, discovery)
        self.level = self.next_level() if self.tests < self.horizon else 0.0
        return discovery

    def run(self, p_values: list[float]) -> list[float]:
        """`step` for each. Returns their levels, and last the level of the test after them."""
        levels, step = [self.level], self.step
        for p in p_values:
            step(p)
            levels.append(self.level)
        return levels

    def as_p_value(self, evidence: float) -> float:
        if not 0 <= (p := as_number(evidence, "p_value")) <= 1:
            raise ValueError(f"a p-value lies between 0 and 1, and {evidence!r} does not")
        return p

    def test(self, evidence: float) -> Verdict:
        """Test the next hypothesis by its p-value (for `e_lond`, its e-value)."""
        if self.exhausted:
            raise ValueError(f"the stream has used all {self.horizon} tests of its horizon")
        p, level = self.as_p_value(evidence), self.level
        discovery = self.step(p)
        return Verdict(index=self.tests, p_value=p, level=level, discovery=discovery)

    @property
    def exhausted(self) -> bool:
        """Whether the horizon leaves no room for another test."""
        return self.tests >= self.horizon

    @property
    def estimated_fdp(self) -> float:
        """Error budget used per discovery. It is not the true share of false discoveries."""
        return self.spent / (self.discoveries or 1)

    def dump(self) -> list[Any]:
        """The four counters, then what is remembered. The order is part of the state format."""
        return list(self._read_fields(self))

    def load(self, progress: list[Any]) -> Self:
        for field, value in zip(self._fields, progress, strict=True):
            setattr(self, field, value)
        return self

    def state(self) -> dict[str, Any]:
        """A small JSON-safe checkpoint for `fdrstream.restore`."""
        return {"version": STATE_VERSION, "policy": self.policy.as_dict(), "progress": self.dump()}

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickles and copies go through the checkpoint, so they share nothing that changes."""
        from fdrstream.procedures import restore

        return restore, (self.state(),)

    def __dir__(self) -> list[str]:
        return [name for name in super().__dir__() if name in self.public or name[:2] == "__"]

    def __repr__(self) -> str:
        counts = f"{self.tests} tests, {self.discoveries} discoveries"
        return f"<{self.name}: {counts}, next level {self.level:.3g}>"
