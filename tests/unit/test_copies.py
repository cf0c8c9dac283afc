import random
import sqlite3
from contextlib import closing

import pytest

from fdrstream.errors import Failure
from fdrstream.state.baselines import Baseline, Head, owner_of, read_baselines
from fdrstream.state.copies import Origin, digest, read_copy, write_copy
from fdrstream.state.manifest import Progress
from fdrstream.state.sqlite_file import open_state

RECORDS = {b"stream/a": b"{}"}
ORIGIN = Origin(
    "g", 2, "in", Progress("id", {0: 5}), 0, Progress("", {}), [(1, b"x")], "", [], digest(RECORDS)
)


def test_an_export_replaces_only_an_untouched_export(tmp_path):
    for _ in range(2):
        write_copy(path := tmp_path / "copy", RECORDS, ORIGIN)
    assert read_copy(path) == (RECORDS, ORIGIN)
    with open_state(path) as state:
        state.commit([b"stream/b"], [b"{}"], b"")
    (text := tmp_path / "text").write_text("a user's own file")
    for other in path, text:
        before = other.read_bytes()
        with pytest.raises(Failure, match="not an untouched export"):
            write_copy(other, RECORDS, ORIGIN)
        assert other.read_bytes() == before
    assert sorted(tmp_path.iterdir()) == [path, text]


def test_a_file_with_unprinted_decisions_is_no_copy(tmp_path):
    with open_state(tmp_path / "state") as state:
        state.commit([b"stream/a"], [b"{}"], b"a decision")
    with pytest.raises(Failure, match="Run it again first"):
        read_copy(tmp_path / "state")


def test_any_changed_byte_of_the_positions_is_noticed(tmp_path):
    write_copy(path := tmp_path / "copy", RECORDS, ORIGIN)
    with open_state(path) as state:
        whole, draw = state.origin(), random.Random(0)
    for at in range(len(whole)):
        damaged = bytearray(whole)
        damaged[at] ^= draw.randrange(1, 256)
        with closing(sqlite3.connect(path)) as database, database:
            database.execute("PRAGMA synchronous = OFF")
            database.execute("UPDATE origin SET value = ?", [damaged])
        with pytest.raises(Failure, match=r"positions are damaged|format version"):
            read_copy(path)


@pytest.mark.parametrize("name", ["a", "start/7/x", "ids/start-of/stream/é\n"])
def test_a_baseline_belongs_to_its_stream_and_damage_is_refused(name):
    baseline = Baseline(Head((1, 7), "id", {2: 9}), {f"open/3/{name}".encode(): b"{}"})
    stored, draw = baseline.stored(name), random.Random(0)
    assert {owner_of(key) for key in stored} == {name}
    assert read_baselines(stored) == {name: baseline}
    head = f"ids/start/{name}".encode()
    for value in b"[]", b'{"version":1}', b"[" * 5000, *(draw.randbytes(9) for _ in range(50)):
        with pytest.raises(Failure):
            read_baselines(stored | {head: value})
