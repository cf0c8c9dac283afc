"""Programs written against the earlier release keep working, and what it stored opens whole.

tests/kafka/test_upgrade.py does the same for topics, routes and metrics.
"""

import json

import pytest

import fdrstream
from tests.support import surface
from tests.support.oracle import mixed_p_values
from tests.support.world import ROOT

P_VALUES = mixed_p_values(240, share=0.3)
STATES = f"""
import json, fdrstream
for name in fdrstream.procedure_names():
    stream = fdrstream.procedure(name)
    for p in {P_VALUES[:100]}:
        stream.test(1 / p if name == "e_lond" else p)
    state = stream.state()
    levels = [stream.test(1 / p if name == "e_lond" else p).level for p in {P_VALUES[100:]}]
    print(json.dumps([name, state, levels]))
"""


@pytest.fixture(scope="module")
def old_states(old_release):
    done = old_release.python("-c", STATES)
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def test_public_names_arguments_flags_and_settings_still_exist(old_release):
    done = old_release.python(surface.__file__)
    before = set(done.stdout.splitlines())
    assert "fdrstream serve takes --accept-input-loss alone" in before, done.stderr
    assert before - surface.surface() == set()


@pytest.mark.parametrize("message", ["result", "decision", "dead-letter"])
def test_messages_have_lost_no_field(old_release, message):
    before, now = (
        json.loads((root / "docs" / "schemas" / f"{message}.json").read_text())
        for root in (old_release.installed() / "source", ROOT)
    )
    assert before["properties"].keys() <= now["properties"].keys()
    if message == "result":
        assert set(now.get("required", [])) <= set(before.get("required", []))


def test_states_that_programs_kept_go_on(old_states):
    assert len(old_states) == 17
    for name, state, levels in old_states:
        stream = fdrstream.restore(state)
        now = [stream.test(1 / p if name == "e_lond" else p).level for p in P_VALUES[100:]]
        assert now == pytest.approx(levels, rel=1e-9), name


def test_a_state_file_passes_between_the_releases(old_release, old_states, cli, tmp_path):
    """The file grows, and each release in turn decides what is new: with ids, and without."""
    names = [name for name, _, _ in old_states]
    config, file, state = (tmp_path / name for name in ("all.toml", "tests.jsonl", "state.db"))
    config.write_text("".join(f'[[streams]]\nmatch = "{n}"\nprocedure = "{n}"\n' for n in names))
    lines = [
        json.dumps({"stream": name, "p_value": p, "e_value": 1 / p} | ({"id": i} if i % 3 else {}))
        for i, p in enumerate(P_VALUES)
        for name in names
    ]

    def decide(old, *flags):
        command = "decide", file, "--config", config, *flags
        if old:
            done = old_release.run(*command)
            status, output, complaints = done.returncode, done.stdout, done.stderr
        else:
            status, output, complaints = cli(*command)
        assert status == 0, complaints
        return [json.loads(line) for line in output.splitlines()]

    in_turns = []
    for old, rounds in (True, 70), (False, 150), (True, 190), (False, 240):
        file.write_text("\n".join(lines[: rounds * len(names)]) + "\n")
        in_turns += decide(old, "--state", state)
    unbroken = decide(old=True)
    assert len(in_turns) == len(unbroken) == len(lines)
    for got, wanted in zip(in_turns, unbroken, strict=True):
        levels = {key: pytest.approx(wanted[key], rel=1e-9) for key in ("level", "next_level")}
        assert {key: got[key] for key in wanted} == wanted | levels
