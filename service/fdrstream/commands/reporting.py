"""Accounts of what became of a file's rows."""

from collections import Counter
from collections.abc import Sequence

from fdrstream.engine.engine import Outcome
from fdrstream.events.records import FileSource
from fdrstream.terminal import counted, tell


class RowAccount:
    def __init__(self) -> None:
        self.tests = self.discoveries = self.duplicates = 0  # a hypothesis counts as one test
        self.hypotheses = self.still_open = 0
        self.outcomes: Counter[str | None] = Counter()  # in streams of looks
        self.refused: Counter[str] = Counter()
        self.remarks: list[str] = []

    def add(self, outcome: Outcome) -> None:
        self.tests += outcome.decided - outcome.looks
        self.discoveries += sum([decision.discovery for decision in outcome.decisions])
        self.duplicates += outcome.duplicates
        self.refused.update(refusal.reason for _, refusal in outcome.refusals)
        if outcome.looks:
            opened = sum(decision.design is not None for decision in outcome.decisions)
            self.tests += opened
            self.hypotheses += opened
            self.outcomes.update(decision.outcome for decision in outcome.decisions)

    def not_tested(self) -> str:
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in self.refused.most_common())
        refused = f"{counted(self.refused.total(), 'row')} refused"
        dropped = f"{counted(self.duplicates, 'duplicate')} dropped"
        return f"{dropped}, {refused} ({reasons})" if reasons else f"{dropped}, {refused}"

    def summary(self) -> str:
        tests, outcomes = self.tests - self.hypotheses, self.outcomes
        parts = [counted(tests, "test")] if tests or not outcomes else []
        if outcomes:
            looks = outcomes["continue"] + outcomes["discovery"] + outcomes["no_discovery"]
            parts += [counted(self.hypotheses, "hypothesis", "hypotheses"), counted(looks, "look")]
        parts.append(counted(self.discoveries, "discovery", "discoveries"))
        parts += [f"{outcomes[end]:,} {end}" for end in ("cancelled", "expired") if outcomes[end]]
        if outcomes:
            parts.append(f"{self.still_open:,} still open")
        return "; ".join([", ".join([*parts, self.not_tested()]), *self.remarks])


def tell_refusals(outcome: Outcome, sources: Sequence[FileSource]) -> None:
    tell(*(f"{sources[row]}: {why.reason}: {why.detail}" for row, why in outcome.refusals))
