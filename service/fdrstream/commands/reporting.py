"""Accounts of what became of a file's rows."""

from collections import Counter
from collections.abc import Sequence

from fdrstream.engine.engine import Outcome
from fdrstream.events.records import FileSource
from fdrstream.terminal import counted, tell


class RowAccount:
    def __init__(self) -> None:
        self.tests = self.discoveries = self.duplicates = 0
        self.refused: Counter[str] = Counter()

    def add(self, outcome: Outcome) -> None:
        self.tests += len(outcome.decisions)
        self.discoveries += sum([decision.discovery for decision in outcome.decisions])
        self.duplicates += outcome.duplicates
        self.refused.update(refusal.reason for _, refusal in outcome.refusals)

    def not_tested(self) -> str:
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in self.refused.most_common())
        refused = f"{counted(self.refused.total(), 'row')} refused"
        dropped = f"{counted(self.duplicates, 'duplicate')} dropped"
        return f"{dropped}, {refused} ({reasons})" if reasons else f"{dropped}, {refused}"


def tell_refusals(outcome: Outcome, sources: Sequence[FileSource]) -> None:
    tell(*(f"{sources[row]}: {why.reason}: {why.detail}" for row, why in outcome.refusals))
