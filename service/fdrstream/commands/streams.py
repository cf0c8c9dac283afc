"""`streams`: stored streams, their open hypotheses or the retired names, for people or programs."""

from collections.abc import Callable, Iterator
from typing import Any, Literal

import msgspec

from fdrstream.commands.stored_streams import Stored
from fdrstream.procedures import REGISTRY
from fdrstream.terminal import counted, table, tell

Row = dict[str, Any]
Subject = Literal["streams", "open", "retired"]


def _streams(stored: Stored) -> Iterator[Row]:
    for name in sorted(stored.streams):
        yield stored.streams[name].as_dict()


def _open(stored: Stored) -> Iterator[Row]:
    for name in sorted(stored.hypotheses):
        for hypothesis in stored.hypotheses[name].values():
            yield {"stream": name} | hypothesis.as_dict()


def _retired(stored: Stored) -> Iterator[Row]:
    for name, marker in sorted(stored.retired.items()):
        for number, life in enumerate(marker.lives, 1):
            yield {
                "stream": name,
                "life": number,
                "procedure": life.policy.get("procedure"),
                "tests": life.tests,
                "discoveries": life.discoveries,
                "allowed": marker.allowed or number < len(marker.lives),
            }


_SUBJECTS: dict[Subject, tuple[Callable[[Stored], Iterator[Row]], str]] = {
    "streams": (_streams, "stream procedure alpha tests discoveries next_level estimated_fdp"),
    "open": (_open, "stream id index looks clock score level"),
    "retired": (_retired, "stream procedure life tests discoveries allowed"),
}
_TITLES = {"next_level": "next level", "estimated_fdp": "est. FDP", "allowed": "allowed again"}


def show(stored: Stored, subject: Subject, as_json: bool) -> None:
    rows, columns = _SUBJECTS[subject][0](stored), _SUBJECTS[subject][1].split()
    if as_json:
        for row in rows:
            print(msgspec.json.encode(row).decode())
        return
    kinds = {REGISTRY[stream.policy.procedure].kind for stream in stored.streams.values()}
    if subject == "streams" and "looks" in kinds:
        columns.append("open")
    cells = [[_cell(column, row[column]) for column in columns] for row in rows]
    print(table([_TITLES.get(column, column) for column in columns], cells, left=(0, 1)))
    barred = sum(not marker.allowed for marker in stored.retired.values())
    if subject == "streams" and barred:
        tell(f"{counted(barred, 'name is', 'names are')} retired; see --retired")


def _cell(column: str, value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return format(value, "g" if column in ("alpha", "clock") else ".3g")
    return "" if value is None else str(value)
