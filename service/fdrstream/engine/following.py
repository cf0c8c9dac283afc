"""Bringing a stream's state up to date from decisions that were already published."""

import msgspec

from fdrstream.engine.id_log import digests
from fdrstream.engine.looks import LooksStream
from fdrstream.engine.redo import Redo
from fdrstream.engine.stream import Stream
from fdrstream.events.records import Decision, FileSource, TopicSource


def follow(stream: Stream, redo: Redo, decision: Decision, now: float) -> list[Decision]:
    """Returns those now taken in, as a batch waits until it is whole.

    Raises ValueError unless it is the stream's next decision, and the one that is due.
    """
    due = stream.records + len(redo.gathered) + 1
    if decision.serial != due:
        raise ValueError(f"decision {decision.serial} has come where {due} is due")
    followed = []
    for done, expected, step in redo.add(decision):
        if differences := redo.differences(done, expected):
            raise ValueError(f"decision {done.serial} differs: {'; '.join(differences)}")
        if step is None or done.design is not None:
            name = "" if done.id == _position(done) else done.id
            stream.ids.add(digests([stream.name], [name]).item(), _remembered(done))
        if step and isinstance(stream, LooksStream):
            stream.note(step, done, now)
        elif done.discovery:
            stream.show_discovery(done, now)
        followed.append(done)
    return followed


def has_made(stream: Stream, decision: Decision) -> bool:
    if decision.serial > stream.records:
        return False
    remembered = stream.ids.evidence_at(decision.index)
    return remembered is None or remembered == _remembered(decision)


def _remembered(decision: Decision) -> float:
    evidence = decision.p_value if decision.e_value is None else decision.e_value
    return 0.0 if decision.outcome or evidence is None else evidence


def _position(decision: Decision) -> str:
    """The id that a test without one is given."""
    source = msgspec.to_builtins(decision.source)
    kind = FileSource if isinstance(source, dict) and "file" in source else TopicSource
    return str(msgspec.convert(source, kind))
