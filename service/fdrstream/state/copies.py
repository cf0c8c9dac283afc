"""A group's whole state as a state file, with a note of where the group stood."""

import os
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import msgspec
from xxhash import xxh3_128

from fdrstream.errors import Failure, UsageError
from fdrstream.state.manifest import Progress
from fdrstream.state.sqlite_file import StateFile, open_state
from fdrstream.state.versions import DamagedState

_ORIGIN_VERSION = 1


class Origin(msgspec.Struct):
    group: str
    homes: int
    input_topic: str
    input: Progress
    unread: int  # offsets of the input that lay ahead
    output: Progress  # every decision that the copy lacks lies at or past these offsets
    transit: list[tuple[int, bytes]]  # values of the repartition topic, each with its home
    dead_letter_id: str
    retried: list[bytes]  # marks of the dead letters that were published again
    digest: bytes  # of the records as they were exported; `decide` may have gone on since


class Copy(NamedTuple):
    records: dict[bytes, bytes]
    origin: Origin | None  # None in a file that only `decide` has written


def digest(records: Mapping[bytes, bytes], *more: bytes) -> bytes:
    hashed = xxh3_128(b"".join(more))
    for key in sorted(records):
        hashed.update(msgspec.msgpack.encode((key, records[key])))
    return hashed.digest()


def read_copy(path: Path) -> Copy:
    if not path.is_file() or not path.stat().st_size:
        raise UsageError(f"there is no state file {path}")
    with open_state(path) as state:
        if state.unprinted():
            raise Failure(
                f"{path} holds decisions that may never have been printed, as `decide` was cut "
                "short. Run it again first"
            )
        return Copy(state.records(), _origin(state))


def _origin(state: StateFile) -> Origin | None:
    if (stored := state.origin()) is None:
        return None
    try:
        version, checksum, note = msgspec.msgpack.decode(stored, type=tuple[int, bytes, bytes])
        if version != _ORIGIN_VERSION:
            raise DamagedState(f"it was exported in format version {version}, by a later release")
        if checksum != digest({}, note):
            raise ValueError("wrong checksum")
        return msgspec.msgpack.decode(note, type=Origin)
    except (ValueError, RecursionError) as error:
        raise DamagedState(f"its read positions are damaged: {error}") from None


def check_replaceable(path: Path) -> None:
    """Only an export that nothing has been decided in is certain to hold nothing of its own."""
    if not path.exists() or (path.is_file() and not path.stat().st_size):
        return
    try:
        records, origin = read_copy(path)
        if origin and origin.digest == digest(records):
            return
    except Failure:
        pass
    raise Failure(f"{path} exists, and is not an untouched export. Choose another name")


def write_copy(path: Path, records: dict[bytes, bytes], origin: Origin) -> None:
    """However the process ends, `path` is what it was, or the whole copy."""
    note = msgspec.msgpack.encode(origin)
    with tempfile.TemporaryDirectory(prefix=f".{path.name}.", dir=path.parent) as folder:
        with open_state(partial := Path(folder, "partial")) as state:
            state.commit(list(records), list(records.values()), b"")
            state.note_origin(msgspec.msgpack.encode((_ORIGIN_VERSION, digest({}, note), note)))
        check_replaceable(path)
        os.replace(partial, path)
