"""`decide`: the engine on a file."""

import sys
import time
from collections.abc import Callable
from pathlib import Path

import msgspec

from fdrstream.commands.reporting import RowAccount, tell_refusals
from fdrstream.config.settings import Settings
from fdrstream.engine.engine import Engine
from fdrstream.errors import excerpt
from fdrstream.events.records import Event, FileSource, Refusal
from fdrstream.files.reading import InputFile, read_events
from fdrstream.state.sqlite_file import StateFile, open_state
from fdrstream.terminal import counted, tell

_SAVE_EVERY_BYTES = 2 << 20
_encode_lines = msgspec.json.Encoder().encode_lines


def print_bytes(text: bytes) -> None:
    view = memoryview(text)
    while view:  # unbuffered output may take only a part
        view = view[sys.stdout.buffer.write(view) :]
    sys.stdout.buffer.flush()


def decide(
    file: InputFile,
    settings: Settings,
    state_path: Path | None,
    emit: Callable[[bytes], None] = print_bytes,
) -> RowAccount:
    """`emit` is given decisions as JSON Lines."""
    if state_path is None:
        return _run(file, settings, Engine(settings.policies, settings.limits), None, emit)
    with open_state(state_path) as state:
        every_id = settings.limits.model_copy(update={"dedup_window": sys.maxsize})
        engine = Engine(settings.policies, every_id, state.records())
        if drifted := engine.drifted():
            tell(
                f"{counted(len(drifted), 'stream')} in {state_path} will keep the policy of their "
                f"first test, which differs from the one given now; one is {excerpt(drifted[0])}"
            )
        if unprinted := state.unprinted():
            tell("the last run was cut short: its last batch of decisions is printed again")
            emit(unprinted)
            state.mark_printed()
        return _run(file, settings, engine, state, emit)


def _run(
    file: InputFile,
    settings: Settings,
    engine: Engine,
    state: StateFile | None,
    emit: Callable[[bytes], None],
) -> RowAccount:
    account = RowAccount()
    held: list[bytes] = []  # with a state file, decisions wait here until they are stored
    unsaved = 0

    def save() -> None:
        checkpoint = engine.checkpoint()
        if state and (decisions := b"".join(held)):
            # Stored first: a decision that has been seen can then never be taken back.
            state.commit(checkpoint.keys, checkpoint.values, decisions)
            emit(decisions)
            state.mark_printed()
        held.clear()

    for rows, events in read_events(file, settings):
        sources = file.sources(rows)
        if state and not file.is_pipe:
            _name_by_position(events, sources)
        outcome = engine.decide(events, sources, time.time())
        (held.append if state else emit)(_encode_lines(outcome.decisions))
        account.add(outcome)
        tell_refusals(outcome, sources)
        unsaved += sum(map(len, rows.values))
        if unsaved >= _SAVE_EVERY_BYTES or (state and file.is_pipe):
            save()
            unsaved = 0
    save()
    return account


def _name_by_position(events: list[Event | Refusal], sources: list[FileSource]) -> None:
    """Given as ids, positions are remembered, so that a file without ids can be run again."""
    for event, source in zip(events, sources, strict=True):
        if isinstance(event, Event) and not event.id:
            event.id = str(source)
