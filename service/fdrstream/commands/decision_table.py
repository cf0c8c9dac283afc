"""Decisions as a table that is printed while it is still being read."""

from collections.abc import Callable

from fdrstream.events.records import Decision
from fdrstream.terminal import printable, table

_ROWS_AT_ONCE = 10_000


def _number(value: float | None) -> str:
    return "" if value is None else f"{value:.3g}"


_COLUMNS: dict[str, Callable[[Decision], str]] = {
    "stream": lambda d: d.stream,
    "id": lambda d: d.id,
    "index": lambda d: str(d.index),
    "p-value": lambda d: _number(d.p_value),
    "e-value": lambda d: _number(d.e_value),
    "score": lambda d: _number(d.score if isinstance(d.score, float) else None),
    "level": lambda d: _number(d.level),
    "outcome": lambda d: d.outcome or ("discovery" if d.discovery else "-"),
    "direction": lambda d: d.direction or "",
    "effect": lambda d: _number(d.effect),
    "timestamp": lambda d: "" if d.timestamp is None else str(d.timestamp),
}
_WORDS = {"stream", "id", "outcome", "direction", "timestamp"}


class DecisionTable:
    """A column appears with its first value and only widens. The titles follow every change."""

    def __init__(self) -> None:
        self._waiting: list[Decision] = []
        self._widths = dict.fromkeys(_COLUMNS, 0)
        self._heading = ""

    def add(self, decision: Decision) -> None:
        self._waiting.append(decision)
        if len(self._waiting) >= _ROWS_AT_ONCE:
            self.flush()

    def flush(self) -> None:
        decisions, self._waiting = self._waiting, []
        if not decisions:
            return
        titles, columns = [], []
        for title, read in _COLUMNS.items():
            cells = [printable(read(decision)) for decision in decisions]
            self._widths[title] = width = min(60, max(self._widths[title], *map(len, cells)))
            if width:
                titles.append(title.ljust(width) if title in _WORDS else title.rjust(width))
                columns.append(cells)
        left = [number for number, title in enumerate(titles) if title.strip() in _WORDS]
        heading, _, rows = table(titles, list(zip(*columns, strict=True)), left).partition("\n")
        if heading != self._heading:
            self._heading = heading
            print(heading)
        print(rows)
