"""Checks one stream's published decisions by deciding them again."""

import math
from collections import OrderedDict
from collections.abc import Callable

from fdrstream.engine.stream import StreamSummary
from fdrstream.errors import excerpt
from fdrstream.events.records import Decision
from fdrstream.procedures import Policy

# Past this many decisions waiting for an earlier one, that one counts as missing.
_MOST_WAITING = 1_000_000


class Replay:
    """Decisions may come out of order, as they do after output partitions were added.

    Where earlier decisions are gone, each is checked against the one before it, until the
    procedure's state can be told from the decisions themselves.
    """

    def __init__(
        self, policy: Policy, first_index: int, dedup_window: int, report: Callable[[str], None]
    ) -> None:
        self._report = report
        self._procedure = policy.start()
        self._window = dedup_window
        self._ids: OrderedDict[int, None] = OrderedDict()
        self._waiting: dict[int, Decision] = {}
        self._in_step = first_index == 1
        self._previous: Decision | None = None
        self.next_index = first_index
        self.recomputed = self.chained = 0

    def add(self, decision: Decision) -> None:
        if decision.index < self.next_index or decision.index in self._waiting:
            self._report(f"index {decision.index} is repeated (id {excerpt(decision.id)})")
            return
        self._waiting[decision.index] = decision
        self._advance(_MOST_WAITING)

    def _advance(self, most_waiting: int) -> None:
        while True:
            while self.next_index in self._waiting:
                self._check(self._waiting.pop(self.next_index))
                self.next_index += 1
            if len(self._waiting) <= most_waiting:
                return
            self._missing(min(self._waiting) - 1)

    def _missing(self, last: int) -> None:
        one = last == self.next_index
        self._report(
            f"index {last} is missing"
            if one
            else f"indexes {self.next_index} to {last} are missing"
        )
        self.next_index, self._in_step, self._previous = last + 1, False, None

    def _check(self, decision: Decision) -> None:
        procedure, previous = self._procedure, self._previous
        expected: dict[str, object] = {
            "procedure": procedure.name,
            "alpha": procedure.policy.alpha,
            "discovery": decision.p_value <= decision.level,
        }
        if decision.e_value is not None and procedure.evidence == "e_value":
            expected["p_value"] = procedure.as_p_value(max(0, decision.e_value))
        if self._in_step:
            self.recomputed += 1
            expected["level"] = procedure.level
            procedure.step(decision.p_value)
            expected |= {"discoveries": procedure.discoveries, "next_level": procedure.level}
        else:
            self.chained += 1
            if previous:
                expected["level"] = previous.next_level
                expected["discoveries"] = previous.discoveries + decision.discovery
        faults = [
            f"{field} is {excerpt(getattr(decision, field))} and should be {value!r}"
            for field, value in expected.items()
            if not self._agree(getattr(decision, field), value)
        ]
        if not (0 <= decision.p_value <= 1 and 0 <= decision.discoveries <= decision.index):
            faults.append("p_value or discoveries is out of range")
        if self._seen_lately(decision.id):
            faults.append(f"id {excerpt(decision.id)} is repeated")
        if faults:
            self._report(f"index {decision.index} differs: {'; '.join(faults)}")
        elif not self._in_step and 0 < decision.next_level < 1:
            procedure.tests, procedure.discoveries = decision.index, decision.discoveries
            procedure.level = decision.next_level
            self._in_step = procedure.rejoin(decision.discovery)
        self._previous = decision

    def _seen_lately(self, name: str) -> bool:
        seen = hash(name) in self._ids
        self._ids[hash(name)] = None
        if len(self._ids) > self._window:
            self._ids.popitem(last=False)
        return seen

    def _agree(self, published: object, expected: object) -> bool:
        if isinstance(published, float) and isinstance(expected, float):
            return math.isclose(published, expected, rel_tol=self._procedure.tolerance)
        return published == expected

    def finish(self, before: StreamSummary | None, after: StreamSummary | None) -> None:
        """Compare with the stored state from just before and just after the decisions were read."""
        self._advance(0)
        last, previous = self.next_index - 1, self._previous
        if before and last < before.tests:
            self._missing(before.tests)
        if after and last > after.tests:
            self._report(f"index {last} is forged: the stored state has {after.tests} tests")
        elif after and previous and last == after.tests:
            same_level = self._agree(previous.next_level, after.next_level)
            if not same_level or previous.discoveries != after.discoveries:
                self._report(f"index {last} differs from the stored state")
