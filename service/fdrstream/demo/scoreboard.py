"""What the demo shows: discoveries as they come, and a summary."""

import msgspec

from fdrstream.events.records import Decision
from fdrstream.terminal import counted, printable, table

_SHOWN_IN_FULL, _THEN_EVERY = 12, 50


class Scoreboard:
    def __init__(self, truth_known: bool) -> None:
        self._truth_known = truth_known
        self.tests = 0
        self.show_all = False
        self._procedures: set[str] = set()
        # Each rule's discoveries, and how many of them are false.
        self._plain, self._online = [0, 0], [0, 0]

    def add(self, value: bytes) -> None:
        decision = msgspec.json.decode(value, type=Decision)
        self.tests += 1
        self._procedures.add(decision.procedure)
        false = self._truth_known and decision.metadata == {"real_effect": False}
        for score, found in (
            (self._plain, decision.p_value <= 0.05),
            (self._online, decision.discovery),
        ):
            score[0] += found
            score[1] += found and false
        number = self._online[0]
        shown = self.show_all or number <= _SHOWN_IN_FULL or number % _THEN_EVERY == 0
        if decision.discovery and shown:
            what = printable(f"{decision.stream} {decision.id}")
            evidence = f"p = {decision.p_value:.1e} <= level {decision.level:.1e}"
            print(f"discovery {number:>4}  {what:<34} {evidence}", flush=True)

    def summary(self, not_tested: str) -> str:
        titles = ["rule", "discoveries", "false", "share false"][: 4 if self._truth_known else 2]
        rules = {"p <= 0.05": self._plain, ", ".join(sorted(self._procedures)): self._online}
        rows = [
            [rule, str(found), str(false), f"{false / max(found, 1):.1%}"][: len(titles)]
            for rule, (found, false) in rules.items()
        ]
        lines = ["", f"{counted(self.tests, 'test')}, {not_tested}", "", table(titles, rows)]
        if self._truth_known:
            lines += ["", "Guarantees hold on average, so one run can lie a little above alpha."]
        return "\n".join(lines)
