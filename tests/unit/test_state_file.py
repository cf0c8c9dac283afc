import json
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from fdrstream.state import sqlite_file
from tests.support.oracle import judge, mixed_p_values

COMMAND = [sys.executable, "-m", "fdrstream", "decide"]


def write_events(path, count):
    events = [
        {"stream": f"s{n % 2}", "id": n, "p_value": p, "metadata": n}
        for n, p in enumerate(mixed_p_values(60_000)[:count])
    ]
    path.write_text("".join(json.dumps(event) + "\n" for event in events))
    return events


def parsed(text):
    return [json.loads(line) for line in text.splitlines()]


def test_a_file_run_again_or_grown_tests_no_id_twice_even_beyond_the_window(cli, tmp_path):
    file, decisions = tmp_path / "events", []
    for count in 30_000, 30_000, 45_000:
        events = write_events(file, count)
        decisions += parsed(cli("decide", file, "--state", tmp_path / "state")[1])
    judge(events, decisions)


def test_a_file_without_ids_can_be_run_again(cli, tmp_path):
    (file := tmp_path / "p.csv").write_text("p_value\n0.5\n0.5\n")
    runs = [cli("decide", file, "--state", tmp_path / "state")[1] for _ in range(2)]
    assert [len(parsed(out)) for out in runs] == [2, 0]


@pytest.mark.long
def test_sigkill_while_printing_loses_no_decision_and_changes_none(tmp_path):
    events = write_events(tmp_path / "events", 60_000)
    command = [*COMMAND, tmp_path / "events", "--state", tmp_path / "state"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as killed:
        seen = [killed.stdout.readline() for _ in range(20_000)]
        killed.kill()
    rerun = subprocess.run(command, capture_output=True, check=True)
    assert b"printed again" in rerun.stderr
    judge(events, list(map(json.loads, dict.fromkeys(seen + rerun.stdout.splitlines(True)))))


def test_two_processes_on_one_state_file_take_turns(tmp_path):
    events = write_events(tmp_path / "events", 20_000)
    command, outputs = [*COMMAND, tmp_path / "events", "--state", tmp_path / "state"], []
    for name in "ab":
        with (tmp_path / name).open("w") as out:
            outputs.append(subprocess.Popen(command, stdout=out))
    assert [process.wait() for process in outputs] == [0, 0]
    judge(events, parsed((tmp_path / "a").read_text() + (tmp_path / "b").read_text()))


def test_a_pipe_is_answered_as_it_is_fed_and_holds_the_lock(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite_file, "_WAIT_SECONDS", 0.1)
    command = [*COMMAND, "-", "--state", tmp_path / "state"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as fed:
        for index, text in enumerate([b"id,p_value\na,0.5\n", b"b,0.5\n"], 1):
            fed.stdin.write(text)
            assert json.loads(fed.stdout.readline())["index"] == index
        status, _, err = cli("streams", "--state", tmp_path / "state")
    assert status == 1
    assert "another process is using it" in err


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        ("PRAGMA user_version = 2", "format version 2"),
        ("PRAGMA application_id = 7", "another program"),
        ("UPDATE records SET value = x'00'", "unknown format"),
        (None, "not a database"),
    ],
)
def test_a_state_file_that_cannot_be_trusted_is_refused_and_left_alone(
    cli, tmp_path, damage, message
):
    write_events(file := tmp_path / "events", 3)
    cli("decide", file, "--state", state := tmp_path / "state")
    if damage:
        with closing(sqlite3.connect(state)) as database, database:
            database.execute(damage)
    else:
        state.write_text("something else entirely" * 10)
    before = state.read_bytes()
    status, out, err = cli("decide", file, "--state", state)
    assert (status, out, state.read_bytes()) == (1, "", before)
    assert message in err


def test_a_state_file_of_the_last_release_goes_on_by_any_path(
    cli, old_release, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    (file := tmp_path / "p.csv").write_text("id,p\n,0.5\n.,0.25\nx,.000\n")
    assert len(old_release.run("decide", file, "--state", tmp_path / "s").stdout.splitlines()) == 3
    file.write_text(file.read_text() + ".,0.75\n")
    _, out, err = cli("decide", "p.csv", "--state", "s")
    assert [(d["id"], d["index"]) for d in parsed(out)] == [(f"{file}:5", 4)]
    assert "3 duplicates dropped, 0 rows refused" in err
    (tmp_path / "link.csv").symlink_to(file)
    assert "4 duplicates dropped" in cli("decide", "link.csv", "--state", "s")[2]
    (tmp_path / "other.csv").write_text("p\n0.5\n")
    assert len(parsed(cli("decide", "other.csv", "--state", "s")[1])) == 1
