"""What the demo shows: discoveries as they come, and a summary."""

from collections import Counter

from fdrstream.demo.feed import DAYS
from fdrstream.events.records import Decision
from fdrstream.terminal import counted, printable, table

_SHOWN_IN_FULL, _THEN_EVERY = 8, 50


def is_simulated(decision: Decision) -> bool:
    return decision.metadata in ({"real_effect": False}, {"real_effect": True})


def show(label: str, decision: Decision, evidence: str = "") -> None:
    if not evidence:
        name, value = ("score", decision.score) if decision.outcome else ("p", decision.p_value)
        sign = "<=" if decision.discovery else ">"
        compared = f"{name} = {value:.1e} {sign} " if isinstance(value, float) else ""
        evidence = f"{compared}level {decision.level:.1e}"
    what = printable(f"{decision.stream} {decision.id}")
    print(f"{label:<14}  {what:<34} {evidence}", flush=True)


class Scoreboard:
    plain_rule = "p <= 0.05"

    def __init__(self, truth_known: bool) -> None:
        self._truth_known = truth_known
        self._procedures: set[str] = set()
        self._tests: Counter[str] = Counter()
        # Each rule's discoveries, and whether they are false.
        self._plain: dict[tuple[str, int], bool] = {}
        self._online: dict[tuple[str, int], bool] = {}

    def add(self, decision: Decision) -> None:
        test = decision.stream, decision.index
        self._tests[decision.stream] = max(self._tests[decision.stream], decision.index)
        self._procedures.add(decision.procedure)
        false = decision.metadata == {"real_effect": False}
        if decision.p_value is not None and decision.p_value <= 0.05:
            self._plain[test] = false
        if decision.discovery:
            self._online[test] = false
            if (number := len(self._online)) <= _SHOWN_IN_FULL or number % _THEN_EVERY == 0:
                show(f"discovery {number:>4}", decision, self.evidence(decision))

    def evidence(self, decision: Decision) -> str:
        return ""

    def heading(self, not_tested: str) -> str:
        return f"{counted(self._tests.total(), 'test')}, {not_tested}"

    def summary(self, not_tested: str) -> str:
        titles = ["rule", "discoveries", "false", "share false"][: 4 if self._truth_known else 2]
        rules = {self.plain_rule: self._plain, ", ".join(sorted(self._procedures)): self._online}
        rows = []
        for rule, found in rules.items():
            false = sum(found.values())
            row = [rule, str(len(found)), str(false), f"{false / max(len(found), 1):.1%}"]
            rows.append(row[: len(titles)])
        return "\n".join(["", self.heading(not_tested), "", table(titles, rows)])


class LooksScoreboard(Scoreboard):
    """Looks after a discovery get no decision, but peeking has by then found it too."""

    plain_rule = "peeking at 0.05"

    def __init__(self) -> None:
        super().__init__(truth_known=True)

    def evidence(self, decision: Decision) -> str:
        day = round((decision.clock or 0) * DAYS)
        return f"day {day:>2}: {decision.direction}, by {abs(decision.effect or 0):.2%}"

    def heading(self, not_tested: str) -> str:
        return (
            f"{counted(self._tests.total(), 'experiment')}; looks after a discovery: {not_tested}"
        )
