"""Whenever a signal comes, `demo` and `feed` end with the right status and leave nothing."""

import os
import subprocess
import sys

import psutil
import pytest

from tests.support.world import ROOT

DEMO = "demo", ROOT / "examples/results.csv", "--keep-running"


@pytest.fixture
def signalled(tmp_path):
    (folder := tmp_path / "temporary").mkdir()

    def run(moments, *command, **variables):
        environment = os.environ | variables | {"TMPDIR": str(folder)}
        with (tmp_path / "output").open("w+") as output:  # an orphan would hold a pipe open
            status = subprocess.call(
                [sys.executable, ROOT / "tests/support/signalled.py", moments, *command],
                env=environment,
                stdout=output,
                stderr=output,
                timeout=180,
            )
        orphans = [
            process
            for process in psutil.process_iter(["environ"])
            if (process.info["environ"] or {}).get("TMPDIR") == str(folder)
        ]
        for orphan in orphans:
            orphan.kill()
        assert (orphans, list(folder.iterdir())) == ([], [])
        return status, (tmp_path / "output").read_text()

    return run


@pytest.mark.usefixtures("broker")
def test_a_signal_after_the_results_and_more_while_cleaning_up_are_a_normal_end(signalled):
    status, output = signalled("announced,cleaning", *DEMO)
    assert status == 0
    assert "5 tests, 0 duplicates dropped, 0 dead letters" in output


@pytest.mark.usefixtures("broker")
@pytest.mark.parametrize("moment", ["importing", "folder", "broker", "service"])
def test_a_signal_while_the_demo_starts_leaves_nothing(signalled, moment):
    assert signalled(moment, *DEMO)[0] == 130


def test_the_demo_runs_where_there_is_no_sighup(signalled, tmp_path):
    status, output = signalled("windows", *DEMO, PATH=str(tmp_path))
    assert status == 0
    assert "5 tests" in output


@pytest.mark.parametrize("moment", ["importing", "swallowed"])
def test_the_feed_stops_whenever_it_is_told(signalled, world, moment):
    assert signalled(moment, "feed", **world.environment())[0] == 0
