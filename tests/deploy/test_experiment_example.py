"""The walk-through in docs/experiments.md."""

import runpy
import subprocess
import sys

import pytest

from tests.support.world import ROOT

SCRIPT = ROOT / "examples/experiment.py"


def test_the_example_acts_on_the_direction_and_never_waits_for_ever(world):
    topics = {"input_topic": "fdrstream.results", "output_topic": "fdrstream.decisions"}
    service = world.serve("--config", ROOT / "deploy/fdrstream.toml", **topics).ready()
    servers, page = world.kafka["bootstrap_servers"], (ROOT / "docs/experiments.md").read_text()
    for _ in range(2):
        shown = subprocess.check_output([sys.executable, SCRIPT, servers], text=True)
        assert f"experiment.py localhost:9092\n{shown}```" in page
    assert len(world.read("fdrstream.decisions")) == len(shown.splitlines())

    main = runpy.run_path(SCRIPT)["main"]
    script = main.__globals__
    script.update(ID="loss", RATES=(0.12, 0.10))
    assert main(servers).endswith("roll back, effect -0.020")
    script.update(STREAM="not-live")
    with pytest.raises(SystemExit, match=r"runs lord, and needs a looks_\* procedure"):
        main(servers)
    service.stop()
    script.update(ID="unanswered", PATIENCE_SECONDS=1)
    with pytest.raises(SystemExit, match="no decision came"):
        main(servers)
