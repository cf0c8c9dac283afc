"""Recognising, in a state file, the rows that an earlier run has tested."""

import os
from copy import copy
from pathlib import Path

from fdrstream.engine.engine import Engine
from fdrstream.events.records import Event, FileSource, Refusal
from fdrstream.events.summaries import complete
from fdrstream.files.reading import InputFile
from fdrstream.files.rows import Aside, Rows
from fdrstream.state.sqlite_file import StateFile


class Reruns:
    def __init__(self, file: InputFile, engine: Engine, state: StateFile, state_path: Path) -> None:
        self._file, self._engine, self._state = file, engine, state
        self._real = Path(file.path).resolve()
        # From the state file, so that the two can be moved together.
        self._place = _text(os.path.relpath(self._real, state_path.resolve().parent))
        self._names = state.file_names()
        self._name = self._names.get(self._place)

    def recognise(
        self, rows: Rows, parsed: list[Event | Refusal], sources: list[FileSource]
    ) -> None:
        """Give each row the id, and the evidence, by which it is remembered."""
        if Aside.NO_ID in rows.aside:
            self._restore_marks(rows, parsed)
        if not self._file.is_pipe:
            self._name_by_position(parsed, sources)
        if Aside.ROUNDED in rows.aside:
            self._restore_zeros(rows, parsed)

    def _name_by_position(self, parsed: list[Event | Refusal], sources: list[FileSource]) -> None:
        pairs = zip(parsed, sources, strict=True)
        unnamed = [(e, source) for e, source in pairs if isinstance(e, Event) and not e.id]
        if unnamed and self._name is None:
            self._name = self._earlier_name(unnamed) or self._file.name
            self._state.name_file(self._place, self._name)
        for event, source in unnamed:
            event.id = _position(self._name or "", source)

    def _restore_zeros(self, rows: Rows, parsed: list[Event | Refusal]) -> None:
        """An earlier release tested .000 as 0. Such a row is a duplicate, not a second result."""
        for event, rounded in zip(parsed, rows.by_event(rows.aside[Aside.ROUNDED]), strict=True):
            if rounded and isinstance(event, Event) and self._evidence(event, event.id) == 0:
                event.p_value = 0.0

    def _restore_marks(self, rows: Rows, parsed: list[Event | Refusal]) -> None:
        """An earlier release took a mark such as `.` for an id, and tested its first row."""
        for event, mark in zip(parsed, rows.by_event(rows.aside[Aside.NO_ID]), strict=True):
            if mark and isinstance(event, Event):
                earlier = self._evidence(event, mark)
                if earlier is not None and earlier in _evidence_of(event):
                    event.id = mark

    def _earlier_name(self, unnamed: list[tuple[Event, FileSource]]) -> str | None:
        """A state file that lists no files has rows under whichever path was typed then."""
        paths = (Path(self._file.path).absolute(), self._real, os.path.relpath(self._real))
        others = [*map(_text, paths), self._place]
        for name in [self._file.name, *(n for n in others if n not in self._names.values())]:
            for event, source in unnamed[:: len(unnamed) // 50 + 1]:
                earlier = self._evidence(event, _position(name, source))
                if earlier is not None and (
                    name == self._file.name or earlier in _evidence_of(event)
                ):
                    return name
        return None

    def _evidence(self, event: Event, name: object) -> float | None:
        return self._engine.remembers(event.stream, str(name))


def _evidence_of(event: Event) -> tuple[float | None, float | None]:
    completed = copy(event)
    complete([completed])
    return completed.p_value, completed.e_value


def _position(name: str, source: FileSource) -> str:
    return str(FileSource(name, source.line, source.item))


def _text(path: object) -> str:
    return InputFile(str(path)).name
