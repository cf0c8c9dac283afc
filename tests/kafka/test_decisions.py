import json
import signal
import subprocess
import sys

import pytest

from tests.support.world import wait_until

ODD = 'läte "x"\n\x1b[2J'


@pytest.fixture
def decisions(world, cli, monkeypatch):
    for name, value in world.environment().items():
        monkeypatch.setenv(name, value)
    return lambda *flags: cli("decisions", *flags)


def test_committed_decisions_are_chosen_shown_and_followed(world, decisions, tmp_path):
    status, _, said = decisions("--follow")
    assert (status, f"no output topic {world.output}" in said) == (1, True)
    named = [
        {"stream": ODD, "id": "won", "p_value": 1e-9},
        {"stream": ODD, "id": 7, "p_value": 0.5},
        {"stream": "other", "id": "won", "p_value": 0.25},
    ]
    world.send(named + world.events(200))
    world.serve()
    records = [message.value() for message in world.read(world.output, 203)]
    aborted = world.open_transaction()
    world.send_raw([{"value": records[0]}], world.output, aborted)
    aborted.abort_transaction()
    world.send_raw([{"value": b"\xff"}, {"value": None}, {"value": b"{}"}], world.output)

    status, printed, said = decisions("--json")
    assert (status, sorted(printed.encode().splitlines())) == (0, sorted(records))
    assert "left out 3 records" in said
    assert [line.split() for line in decisions("--stream", ODD)[1].splitlines()] == [
        ["stream", "id", "index", "p-value", "level", "outcome"],
        ["läte", r'"x"\n\x1b[2J', "won", "1", "1e-09", "0.0248", "discovery"],
        ["läte", r'"x"\n\x1b[2J', "7", "2", "0.5", "0.0248", "-"],
    ]
    printed = decisions("--json", "--id", "won", "--id", "7", "--discoveries")[1]
    assert [(d["stream"], d["id"]) for d in map(json.loads, printed.splitlines())] == [(ODD, "won")]
    status, printed, said = decisions("--stream", "othe")
    assert (status, printed, "holds 203 decisions" in said) == (0, "", True)

    command = [sys.executable, "-m", "fdrstream", "decisions", "--follow", "--id=won", "--json"]
    with (
        (seen := tmp_path / "seen").open("w") as file,
        subprocess.Popen(command, stdout=file) as follower,
    ):
        try:
            wait_until(lambda: seen.read_text().count("\n") == 2)
            world.grow(world.output, 9)
            world.send([{"stream": f"new-{n}", "id": "won", "p_value": 0.5} for n in range(20)])
            world.send_raw(
                [{"value": seen.read_text().split("\n")[0], "partition": 8}], world.output
            )
            wait_until(lambda: seen.read_text().count("\n") >= 23)
        finally:
            follower.send_signal(signal.SIGINT)
    assert (follower.returncode, seen.read_text().count("\n")) == (130, 23)

    world.expire(world.output)
    assert "no longer holds its earliest decisions" in decisions()[2]
