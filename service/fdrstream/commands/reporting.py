"""Text for people: tables, and accounts of what became of a file's rows."""

import sys
from collections import Counter
from collections.abc import Sequence

from tqdm import tqdm

from fdrstream.engine.engine import Outcome
from fdrstream.events.records import FileSource


def printable(text: str) -> str:
    """Users' text cannot start a new line or steer the terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def tell(*lines: str) -> None:
    """To standard error, clear of any progress bar."""
    if lines:
        tqdm.write("\n".join(map(printable, lines)), file=sys.stderr)


def counted(number: int, one: str, many: str = "") -> str:
    return f"{number:,} {one if number == 1 else many or one + 's'}"


def table(titles: Sequence[str], rows: Sequence[Sequence[str]], left: Sequence[int] = (0,)) -> str:
    cells = [[printable(cell) for cell in row] for row in (titles, *rows)]
    widths = [min(60, max(map(len, column))) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if number in left else cell.rjust(width)
            for number, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in cells
    )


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
