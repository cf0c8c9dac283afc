"""Checks one stream's published decisions by deciding them again."""

from collections import OrderedDict
from collections.abc import Callable, Mapping

from fdrstream.engine.redo import Redo, Redone
from fdrstream.engine.state_format import read_streams
from fdrstream.engine.stream import StreamSummary
from fdrstream.errors import excerpt
from fdrstream.events.records import Decision
from fdrstream.procedures import Policy

# Past this many decisions waiting for an earlier one, that one counts as missing.
_MOST_WAITING = 1_000_000


class Replay:
    """Decisions may come out of order, as they do after output partitions were added.

    Where earlier decisions are gone, each is checked against the one before it, until the
    procedure's state can be told from the decisions themselves. Numbers are `Decision.serial`.
    `start` holds the stream's stored records from just before `first_index`, if they are known.
    """

    def __init__(
        self,
        policy: Policy,
        first_index: int,
        dedup_window: int,
        report: Callable[[str], None],
        start: Mapping[bytes, bytes] | None = None,
    ) -> None:
        self._report = report
        stored = read_streams(start or {}, with_ids=False)
        known = [stream.procedure for stream in stored if stream.records == first_index - 1]
        self._redo = Redo(known[0] if known else policy.start())
        self._kind = self._redo.procedure.kind
        self._unit = "record" if self._kind == "looks" else "index"
        self._window = dedup_window
        self._ids: OrderedDict[int, None] = OrderedDict()
        self._waiting: dict[int, Decision] = {}
        self._in_step = first_index == 1 or bool(known)
        self._previous: Decision | None = None
        self.next_index = first_index
        self.recomputed = self.chained = 0

    def add(self, decision: Decision) -> None:
        if (serial := decision.serial) < self.next_index or serial in self._waiting:
            self._report(f"{self._unit} {serial} is repeated (id {excerpt(decision.id)})")
            return
        self._waiting[serial] = decision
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
        many = "records" if self._kind == "looks" else "indexes"
        self._report(
            f"{self._unit} {last} is missing"
            if last == self.next_index
            else f"{many} {self.next_index} to {last} are missing"
        )
        self.next_index, self._in_step, self._previous = last + 1, False, None

    def _check(self, decision: Decision) -> None:
        faults = []
        if not (0 <= (decision.p_value or 0) <= 1 and 0 <= decision.discoveries <= decision.serial):
            faults.append("p_value or discoveries is out of range")
        is_new = self._kind != "looks" or decision.design is not None
        if is_new and self._seen_lately(decision.id):
            faults.append(f"id {excerpt(decision.id)} is repeated")
        checks: list[Redone] = []
        if self._in_step:
            self.recomputed += 1
            try:
                checks = self._redo.add(decision)
            except ValueError as error:
                faults.append(str(error))
                self._in_step = False
        else:
            self.chained += 1
            checks = [Redone(decision, self._from_previous(decision))]
        for done, expected, _ in checks:
            differences = self._redo.differences(done, expected)
            if done is decision:
                faults = differences + faults
            else:
                self._differs(done, differences)
        self._differs(decision, faults)
        if not (faults or self._in_step) and self._kind == "single" and 0 < decision.next_level < 1:
            procedure = self._redo.procedure
            procedure.tests, procedure.discoveries = decision.index, decision.discoveries
            procedure.level = decision.next_level
            self._in_step = procedure.rejoin(decision.discovery)
        self._previous = decision

    def _from_previous(self, decision: Decision) -> dict[str, object]:
        expected: dict[str, object] = {}
        if decision.e_value is not None:
            expected["p_value"] = 1 / max(1.0, decision.e_value)
        if previous := self._previous:
            expected["discoveries"] = previous.discoveries + decision.discovery
            if self._kind == "single":
                expected["level"] = previous.next_level
        return expected

    def _differs(self, decision: Decision, faults: list[str]) -> None:
        if faults:
            self._report(f"{self._unit} {decision.serial} differs: {'; '.join(faults)}")

    def _seen_lately(self, name: str) -> bool:
        seen = hash(name) in self._ids
        self._ids[hash(name)] = None
        if len(self._ids) > self._window:
            self._ids.popitem(last=False)
        return seen

    def finish(self, before: StreamSummary | None, after: StreamSummary | None) -> None:
        """Compare with the stored state from just before and just after the decisions were read."""
        self._advance(0)
        last, previous = self.next_index - 1, self._previous
        if before and last < before.records:
            self._missing(before.records)
        elif self._in_step and self._redo.gathered:
            self._report(f"the batch from index {self._redo.gathered[0].index} on is not whole")
        if after and last > after.records:
            has = f"{after.records} {'records' if self._kind == 'looks' else 'tests'}"
            self._report(f"{self._unit} {last} is forged: the stored state has {has}")
        elif after and previous and last == after.records:
            same_level = self._redo.agree(previous.next_level, after.next_level)
            if not same_level or previous.discoveries != after.discoveries:
                self._report(f"{self._unit} {last} differs from the stored state")
