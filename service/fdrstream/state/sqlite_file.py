"""The engine's state records in a SQLite file, with an outbox for decisions not yet printed."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from fdrstream.errors import Failure
from fdrstream.state.versions import FORMAT_VERSION, DamagedState, check_version

_APPLICATION_ID = int.from_bytes(b"fdrs")
_WAIT_SECONDS = 10
_SCHEMA = (
    f"PRAGMA application_id = {_APPLICATION_ID}",
    f"PRAGMA user_version = {FORMAT_VERSION}",
    "CREATE TABLE records (key BLOB PRIMARY KEY, value BLOB NOT NULL)",
    "CREATE TABLE outbox (decisions BLOB NOT NULL)",
)


class StateFile:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    def records(self) -> dict[bytes, bytes]:
        return dict(self._database.execute("SELECT key, value FROM records"))

    def commit(self, keys: list[bytes], values: list[bytes | None], decisions: bytes) -> None:
        pairs = list(zip(keys, values, strict=True))
        with self._database as database:
            # Every id is remembered here, so a checkpoint deletes nothing.
            database.executemany("INSERT OR REPLACE INTO records VALUES (?, ?)", pairs)
            database.execute("INSERT INTO outbox VALUES (?)", [decisions])

    def unprinted(self) -> bytes:
        rows = self._database.execute("SELECT decisions FROM outbox ORDER BY rowid")
        return b"".join(decisions for (decisions,) in rows)

    def mark_printed(self) -> None:
        with self._database as database:
            database.execute("DELETE FROM outbox")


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
        busy = error.sqlite_errorcode == sqlite3.SQLITE_BUSY
        cause = "another process is using it; run again when that has finished" if busy else error
        raise Failure(f"cannot use the state file {path}: {cause}") from None


def _check_or_create(database: sqlite3.Connection) -> None:
    (application,) = database.execute("PRAGMA application_id").fetchone()
    if application == _APPLICATION_ID:
        check_version(database.execute("PRAGMA user_version").fetchone()[0], "the file")
    elif application or database.execute("SELECT 1 FROM sqlite_master").fetchone():
        raise DamagedState("this database belongs to another program")
    else:
        for statement in _SCHEMA:
            database.execute(statement)
