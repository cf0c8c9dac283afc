import json

import pytest


@pytest.fixture
def decide(cli, tmp_path):
    """Runs `decide` on a file with this content. Returns its status, decisions and messages."""

    def run(content, *flags):
        (file := tmp_path / "input").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        status, out, err = cli("decide", file, *flags)
        return status, [json.loads(line) for line in out.splitlines()], err

    return run


def essentials(decisions):
    return [(d["stream"], d["id"], d["p_value"]) for d in decisions]
