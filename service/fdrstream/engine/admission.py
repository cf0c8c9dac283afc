"""What can be said against an event without knowing its stream's past."""

import re
from collections.abc import Sequence

from fdrstream.config.policies import Policies
from fdrstream.errors import excerpt
from fdrstream.events.records import Event, Reason, Refusal
from fdrstream.events.summaries import complete
from fdrstream.procedures import REGISTRY
from fdrstream.procedures.looks_reading import (
    Design,
    IncompleteLook,
    InvalidLook,
    Move,
    read_look,
    read_start,
    type_of,
)

# A row's key as JSON or as Kafka Connect prints it, or a binary key that happens to be UTF-8.
_ROW_KEY = re.compile(r'\s*\{\s*".*\}\s*|Struct\{.*\}|.*[\x00-\x1f\x7f].*', re.DOTALL)


def lacks_evidence(procedure: str) -> Refusal:
    detail = f"{REGISTRY[procedure].evidence} is absent or empty, and {procedure} needs it"
    return Refusal(Reason.MISSING_EVIDENCE, detail)


def read_move(
    event: Event, kind: str, design: Design | None, fault: Refusal | None
) -> Move | Refusal:
    """For a stream of looks. `fault` is why the event's summary gave no p-value."""
    try:
        if kind == "start":
            move = read_start(event)
        elif fault and not (design and design.scoring == "e_value" and event.e_value is None):
            return fault
        else:
            move = read_look(event, design)
    except InvalidLook as error:
        missing = isinstance(error, IncompleteLook)
        return Refusal(Reason.MISSING_EVIDENCE if missing else Reason.INVALID_FIELD, str(error))
    if not event.id and not move.ends:
        detail = "id is absent or empty, so no later look could be matched with this one"
        return Refusal(Reason.INVALID_FIELD, detail)
    return move


def against_opening(event: Event, procedure: str, fault: Refusal | None) -> Refusal | None:
    """Why the event could not be a stream's first."""
    if REGISTRY[procedure].kind == "looks":
        kind = type_of(event)
        move = None if kind == "cancel" else read_move(event, kind, None, fault)
        fault = move if isinstance(move, Refusal) else None
    elif not fault and getattr(event, REGISTRY[procedure].evidence) is None:
        fault = lacks_evidence(procedure)
    if not fault and event.keyed and _ROW_KEY.fullmatch(event.stream):
        return Refusal(
            Reason.MISSING_STREAM,
            f"stream is absent or empty, and the key {excerpt(event.stream)} is a row's key, not a "
            "name: each test would get an error budget of its own. Add a stream field, or set "
            "stream under [mapping]",
        )
    return fault


def split_refusals(parsed: Sequence[Event | Refusal]) -> tuple[list[Event], dict[int, Refusal]]:
    """Events, with one that has no stream in the place of each refusal; and the refusals."""
    if Refusal not in map(type, parsed):
        return parsed, {}  # type: ignore[return-value]
    refusals = {row: one for row, one in enumerate(parsed) if type(one) is Refusal}
    blank = Event(p_value=1.0)
    return [one if type(one) is Event else blank for one in parsed], refusals


def untestable(parsed: Sequence[Event | Refusal], policies: Policies) -> dict[int, Refusal]:
    """By position, the events that would be refused if each were the first of its stream."""
    events, refusals = split_refusals(parsed)
    faults = complete(events)
    procedures = {name: policies.for_stream(name).procedure for name in {e.stream for e in events}}
    for row, event in enumerate(events):
        if event.stream and (
            why := against_opening(event, procedures[event.stream], faults.get(row))
        ):
            refusals[row] = why
    return dict(sorted(refusals.items()))
