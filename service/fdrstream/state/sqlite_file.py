"""The engine's state records in a SQLite file, with an outbox for decisions not yet printed."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from fdrstream.errors import Failure, excerpt
from fdrstream.state.versions import FORMAT_VERSION, DamagedState, check_version

_APPLICATION_ID = int.from_bytes(b"fdrs")
_WAIT_SECONDS = 10
_SCHEMA = (
    f"PRAGMA application_id = {_APPLICATION_ID}",
    f"PRAGMA user_version = {FORMAT_VERSION}",
    "CREATE TABLE records (key BLOB PRIMARY KEY, value BLOB NOT NULL)",
    "CREATE TABLE outbox (decisions BLOB NOT NULL)",
)
_FILES = "files (path TEXT PRIMARY KEY, name TEXT NOT NULL)"


class StateFile:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    def records(self) -> dict[bytes, bytes]:
        return dict(self._blobs("SELECT key, value FROM records"))

    def commit(self, keys: list[bytes], values: list[bytes | None], decisions: bytes) -> None:
        """A value of None deletes its key."""
        latest = dict(zip(keys, values, strict=True))
        written = [pair for pair in latest.items() if pair[1] is not None]
        deleted = [(key,) for key, value in latest.items() if value is None]
        with self._database as database:
            database.executemany("INSERT OR REPLACE INTO records VALUES (?, ?)", written)
            database.executemany("DELETE FROM records WHERE key = ?", deleted)
            if decisions:
                database.execute("INSERT INTO outbox VALUES (?)", [decisions])

    def unprinted(self) -> bytes:
        rows = self._blobs("SELECT decisions FROM outbox ORDER BY rowid")
        return b"".join(decisions for (decisions,) in rows)

    def mark_printed(self) -> None:
        with self._database as database:
            database.execute("DELETE FROM outbox")

    def file_names(self) -> dict[str, str]:
        """By path, the name under which a file's rows without ids are remembered."""
        if not self._has("files"):
            return {}
        return dict(self._database.execute("SELECT path, name FROM files"))

    def name_file(self, path: str, name: str) -> None:
        with self._database as database:
            database.execute(f"CREATE TABLE IF NOT EXISTS {_FILES}")
            database.execute("INSERT OR REPLACE INTO files VALUES (?, ?)", [path, name])

    def origin(self) -> bytes | None:
        """What `state export` has noted of the group."""
        rows = self._blobs("SELECT value FROM origin") if self._has("origin") else []
        return rows[0][0] if rows else None

    def note_origin(self, value: bytes) -> None:
        with self._database as database:
            database.execute("CREATE TABLE origin (value BLOB NOT NULL)")
            database.execute("INSERT INTO origin VALUES (?)", [value])

    def _has(self, table: str) -> bool:
        query = "SELECT 1 FROM sqlite_master WHERE name = ?"
        return self._database.execute(query, [table]).fetchone() is not None

    def _blobs(self, query: str) -> list[Any]:
        rows = self._database.execute(query).fetchall()
        if any(type(cell) is not bytes for row in rows for cell in row):
            raise DamagedState("it is damaged: a stored value is not binary")
        return rows


@contextmanager
def open_state(path: Path) -> Iterator[StateFile]:
    """Holds the file's lock throughout. The system frees it however the process ends."""
    try:
        with closing(sqlite3.connect(path.absolute(), timeout=_WAIT_SECONDS)) as database:
            # Every decision passes through the outbox. Small pages slow that, as does zeroing
            # what is deleted, which some builds of SQLite do by default.
            database.execute("PRAGMA page_size = 32768")
            database.execute("PRAGMA secure_delete = OFF")
            # In this order, two processes that start together cannot block each other.
            database.execute("BEGIN EXCLUSIVE")
            database.execute("PRAGMA locking_mode = EXCLUSIVE")
            _check_or_create(database)
            database.commit()
            yield StateFile(database)
    except DamagedState as error:
        raise DamagedState(f"{path}: {error}") from None
    except sqlite3.Error as error:
        # Errors that Python raises itself have no code.
        busy = getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY
        cause = "another process is using it; run again when that has finished" if busy else error
        raise Failure(f"cannot use the state file {path}: {cause}") from None


def _check_whole(database: sqlite3.Connection) -> None:
    """A damaged page can hide rows, and a hidden stream would start again in silence."""
    try:
        (verdict,) = database.execute("PRAGMA integrity_check(1)").fetchone()
    except UnicodeDecodeError:  # SQLite's complaint quotes the damaged bytes
        verdict = "its schema cannot be read"
    if verdict != "ok":
        raise DamagedState(f"it is damaged: {excerpt(verdict)}")


def _check_or_create(database: sqlite3.Connection) -> None:
    (application,) = database.execute("PRAGMA application_id").fetchone()
    if application == _APPLICATION_ID:
        check_version(database.execute("PRAGMA user_version").fetchone()[0], "the file")
        _check_whole(database)
    elif application or database.execute("SELECT 1 FROM sqlite_master").fetchone():
        raise DamagedState("this database belongs to another program")
    else:
        for statement in _SCHEMA:
            database.execute(statement)
