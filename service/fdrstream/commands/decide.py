"""`decide`: the engine on a file."""

import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import msgspec

from fdrstream.commands.reporting import RowAccount, tell_refusals
from fdrstream.commands.reruns import Reruns
from fdrstream.config.settings import Settings
from fdrstream.engine.engine import Engine, Outcome
from fdrstream.errors import UsageError, excerpt
from fdrstream.files.answers import answer_fields
from fdrstream.files.needs import needs_of
from fdrstream.files.reading import InputFile, Reading
from fdrstream.files.returned import ReturnedTable
from fdrstream.state.sqlite_file import StateFile, open_state
from fdrstream.terminal import counted, tell

_SAVE_EVERY_BYTES = 8 << 20
_encode_lines = msgspec.json.Encoder().encode_lines
Emit = Callable[[bytes], None]


def print_bytes(text: bytes) -> None:
    view = memoryview(text)
    while view:  # unbuffered output may take only a part
        view = view[sys.stdout.buffer.write(view) :]
    sys.stdout.buffer.flush()


def decide(
    file: InputFile,
    settings: Settings,
    state_path: Path | None,
    emit: Emit = print_bytes,
    output: Path | None = None,
) -> RowAccount:
    """`emit` is given decisions as JSON Lines, unless they go to the table `output`."""
    if output and output.resolve() in [Path(p).resolve() for p in (file.path, state_path) if p]:
        raise UsageError("--output must not overwrite the input or the state file")
    with ExitStack() as stack:
        state = stack.enter_context(open_state(state_path)) if state_path else None
        engine = (
            _resume(state, settings, emit) if state else Engine(settings.policies, settings.limits)
        )
        frozen = {name: stream.procedure.name for name, stream in engine.streams.items()}
        needs = needs_of(settings.policies, frozen)._replace(cells=output is not None)
        table = ReturnedTable(output, answer_fields(needs), stack) if output else None
        reruns = Reruns(file, engine, state, state_path) if state and state_path else None
        reading, account = Reading(file, settings, needs), RowAccount()
        printer = _Printer(engine, state, emit, eager=file.is_pipe)
        for rows, events in reading:
            sources = file.sources(rows)
            if reruns:
                reruns.recognise(rows, events, sources)
            outcome = engine.decide(events, sources, time.time(), rows.batches)
            if table:
                table.add(reading.plan, rows, events, outcome)
            else:
                printer.add(outcome)
            if not state:
                engine.skip_checkpoint()
            reading.order.add(rows, events)
            account.add(outcome)
            tell_refusals(outcome, sources)
        if table:
            table.write(reading.plan)
        printer.save()  # for a table, the only time: a run that fails must leave no trace
        if table:
            table.put_in_place()
    reading.warn()
    account.remarks = reading.remarks.sentences()
    account.still_open = sum(map(len, engine.hypotheses().values()))
    return account


def _resume(state: StateFile, settings: Settings, emit: Emit) -> Engine:
    every_id = settings.limits.model_copy(update={"dedup_window": sys.maxsize})
    engine = Engine(settings.policies, every_id, state.records())
    if drifted := engine.drifted():
        tell(
            f"{counted(len(drifted), 'stream')} in the state file will keep the policy of their "
            f"first test, which differs from the one given now; one is {excerpt(drifted[0])}"
        )
    if unprinted := state.unprinted():
        tell("the last run was cut short: its last batch of decisions is printed again")
        emit(unprinted)
        state.mark_printed()
    return engine


class _Printer:
    """With a state file, decisions are stored first: one that has been seen is never taken back."""

    def __init__(self, engine: Engine, state: StateFile | None, emit: Emit, eager: bool) -> None:
        self._engine, self._state, self._emit, self._eager = engine, state, emit, eager
        self._held: list[bytes] = []

    def add(self, outcome: Outcome) -> None:
        decisions = _encode_lines(outcome.decisions)
        (self._held.append if self._state else self._emit)(decisions)
        if self._eager or sum(map(len, self._held)) >= _SAVE_EVERY_BYTES:
            self.save()

    def save(self) -> None:
        decisions, self._held = b"".join(self._held), []
        if self._state and (checkpoint := self._engine.checkpoint()).keys:
            self._state.commit(checkpoint.keys, checkpoint.values, decisions)
            self._emit(decisions)
            self._state.mark_printed()
