"""Simulated experiments that run side by side, and rules that decide them look by look."""

from collections.abc import Callable, Iterable
from functools import cached_property
from math import sqrt
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from fdrstream.analysis.trials import two_sided
from fdrstream.events.records import Event
from fdrstream.procedures import Policy
from fdrstream.procedures.looks_base import Hypotheses
from fdrstream.procedures.looks_reading import Move, read_look

SHORTEST, LONGEST = 20, 60  # days
_EFFECTS = 2.0, 5.0
_USERS_A_DAY = 1000

# The day of each experiment's life on which it became a discovery, or 0.
Days = NDArray[np.int_]


class LiveScenario(NamedTuple):
    """One two-sided experiment starts each day, and is looked at daily until its planned end."""

    length: int = 500
    share: float = 0.1
    effect: float | None = None  # the mean of a real effect's last z-score
    correlation: float = 0.0  # between experiments' data of the same day; 0.5 for a shared control
    volatility: float = 1.0  # a day's variance, over that of observations that are only added

    def __str__(self) -> str:
        effect = "{:g} to {:g}".format(*_EFFECTS) if self.effect is None else f"{self.effect:g}"
        return (
            f"{self.length:,} experiments of {SHORTEST} to {LONGEST} daily looks, "
            f"{self.share:.3g} of them real at z = {effect}, "
            f"correlation {self.correlation:g}, volatility {self.volatility:g}"
        )


class Trial:
    """One run of a scenario: every look, in the order of publication."""

    def __init__(self, scenario: LiveScenario, random: np.random.Generator) -> None:
        count, days = scenario.length, np.arange(1, LONGEST + 1)
        self.real = random.random(count) < scenario.share
        lengths = random.integers(SHORTEST, LONGEST + 1, count)
        effects = random.uniform(*_EFFECTS, count) if scenario.effect is None else scenario.effect
        dates = np.arange(count)[:, None] + days

        shared = sqrt(scenario.correlation) * random.standard_normal(count + LONGEST)[dates]
        z = shared + sqrt(1 - scenario.correlation) * random.standard_normal(dates.shape)
        for day in range(1, LONGEST):  # each z stays standard normal, whatever the volatility
            kept = (day / (day + 1)) ** scenario.volatility
            z[:, day] = sqrt(kept) * z[:, day - 1] + sqrt(1 - kept) * z[:, day]
        z += (self.real * effects)[:, None] * np.sqrt(days / lengths[:, None])

        made = np.nonzero(days <= lengths[:, None])
        numbers, ages = (axis[np.argsort(dates[made], kind="stable")] for axis in made)
        columns = numbers, ages + 1, lengths[numbers], two_sided(z[numbers, ages])
        # Experiment, day, planned days, p-value.
        self.looks: list[tuple[int, int, int, float]] = list(
            zip(*(column.tolist() for column in columns), strict=True)
        )

    @cached_property
    def planned(self) -> list[Move]:
        events = (Event(p_value=p, progress=day / last) for _, day, last, p in self.looks)
        return [read_look(event, None) for event in events]

    @cached_property
    def unplanned(self) -> list[Move]:
        return [
            read_look(Event(p_value=p, n=day * _USERS_A_DAY, final=day == last), None)
            for _, day, last, p in self.looks
        ]

    def by_looks(self, policy: Policy, planned: bool) -> Days:
        days = np.zeros(len(self.real), dtype=int)
        moves = self.planned if planned else self.unplanned
        numbers = (look[0] for look in self.looks)
        for position in discovering_looks(policy, zip(numbers, moves, strict=True)):
            number, day, _, _ = self.looks[position]
            days[number] = day
        return days

    def by_peeking(self, alpha: float) -> Days:
        return self._publishing_once(lambda p, last: p <= alpha, lambda p: True)

    def by_peeking_into(self, policy: Policy) -> Days:
        """Publish a result when it first passes the next level, or else at its last look."""
        stream = policy.start()
        return self._publishing_once(lambda p, last: last or p <= stream.level, stream.step)

    def by_last_look(self, policy: Policy) -> Days:
        return self._publishing_once(lambda p, last: last, policy.start().step)

    def _publishing_once(
        self, is_due: Callable[[float, bool], bool], test: Callable[[float], bool]
    ) -> Days:
        days, published = np.zeros(len(self.real), dtype=int), set()
        for number, day, last, p in self.looks:
            if number not in published and is_due(p, day == last):
                published.add(number)
                days[number] = day * test(p)
        return days


def discovering_looks(policy: Policy, looks: Iterable[tuple[int, Move]]) -> list[int]:
    """The positions of the discoveries, by the very code that the service runs.

    Each look comes with the number of its hypothesis: they count from 0, in order of opening.
    """
    stream, found = cast(Hypotheses[Any], policy.start()), []
    for position, (number, move) in enumerate(looks):
        if number == stream.tests and not stream.exhausted:
            stream.admit(str(number), move.design)
        if hypothesis := stream.open.get(str(number)):
            step = stream.apply(hypothesis, move)
            if step and step.outcome == "discovery":
                found.append(position)
    return found
