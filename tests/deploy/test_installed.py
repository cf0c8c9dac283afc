"""The package as users get it, run away from the checkout."""

import itertools
import json
import os
import re
import shutil
import subprocess
import sys

import psutil
import pytest

from fdrstream.demo.broker import free_port
from tests.support.world import ROOT


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    folder = tmp_path_factory.mktemp("installed")
    shutil.copytree(ROOT / "service", folder / "source" / "service")
    for name in "pyproject.toml", "README.md", "LICENSE", ".gitignore":
        shutil.copy(ROOT / name, folder / "source")
    run(sys.executable, "-m", "venv", folder / "venv")
    return folder


@pytest.fixture(scope="module", params=["wheel", "git"])
def installed(request, environment, program):
    source, pip = environment / "source", environment / "venv" / "bin" / "pip"
    if request.param == "wheel":
        run(sys.executable, "-m", "build", "--wheel", "--outdir", environment / "dist", source)
        [target] = (environment / "dist").iterdir()
    else:
        git = program("git"), "-c", "user.name=test", "-c", "user.email=test@example.invalid"
        for step in ["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "source"]:
            run(*git, *step, cwd=source)
        target = f"git+{source.as_uri()}"
    run(pip, "uninstall", "--yes", "fdrstream")
    run(pip, "install", "--no-compile", target)
    return pip.with_name("fdrstream")


def false_discoveries(summary):
    rows = re.findall(r"^(\S.*?)  +\d+ +(\d+) +[\d.]+%$", summary, re.M)
    return {rule: int(false) for rule, false in rows}


def test_decide_serve_and_the_page_work(installed, world, tmp_path):
    decided = run(installed, "decide", ROOT / "examples" / "results.csv", cwd=tmp_path).stdout
    assert [json.loads(line)["discovery"] for line in decided.splitlines()] == [1, 0, 0, 1, 0]
    port = free_port()
    service = world.launch([installed, "serve", f"--http-port={port}"], world.environment(), port)
    world.send(world.events(100))
    world.judge()
    assert [service.get(path)[0] for path in ("/", "/status.js", "/status.css")] == [200] * 3


@pytest.mark.usefixtures("broker")
def test_the_demo_shows_the_difference_and_leaves_nothing_running(installed, tmp_path):
    shown = run(installed, "demo", cwd=tmp_path, env=os.environ | {"TMPDIR": str(tmp_path)})
    false = false_discoveries(shown.stdout)
    assert "on SQLite instead" not in shown.stderr
    assert false["p <= 0.05"] > 10 * false["lord"]
    assert false["peeking at 0.05"] > 10 * (false["looks_lond"] + 1)
    assert list(tmp_path.iterdir()) == []
    left = [p for p in psutil.process_iter(["cmdline"]) if str(tmp_path) in str(p.info["cmdline"])]
    assert left == []

    without_java = run(installed, "demo", env=os.environ | {"PATH": str(tmp_path)})
    assert "`java` is not on the PATH" in without_java.stderr
    assert "on SQLite instead" in without_java.stderr
    assert false_discoveries(without_java.stdout) == false


@pytest.mark.usefixtures("broker")
def test_the_commands_that_a_running_demo_suggests_show_a_decision_of_ones_own():
    command = [sys.executable, "-m", "fdrstream", "demo", ROOT / "examples/results.csv"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with psutil.Popen([*command, "--keep-running"], **pipes) as demo:
        try:
            assert any("still running" in line for line in demo.stderr)
            _, publish, decisions = itertools.islice(demo.stderr, 3)
            run(publish, shell=True)
            assert any("mine first" in line for line in demo.stdout)
            assert "first" in run(decisions, shell=True).stdout
            children = demo.children(recursive=True)
        finally:
            demo.terminate()
        assert demo.wait(60) == 0
    assert [child.is_running() for child in children] == [False, False]
