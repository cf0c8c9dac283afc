import json

import pytest


def test_open_hypotheses_are_counted_and_listed_and_their_ids_stay_text(cli, tmp_path):
    looks = [{"stream": "s", "id": name, "p_value": 0.5, "progress": 0.5} for name in ("a\nb", "c")]
    looks.append(looks[1] | {"progress": 1})
    (file := tmp_path / "looks").write_text("\n".join(map(json.dumps, looks)))
    cli("decide", file, "--procedure", "looks_lond", "--state", state := tmp_path / "state")
    titles, row = (line.split() for line in cli("streams", "--state", state)[1].splitlines())
    assert (titles[-1], row[3], row[-1]) == ("open", "2", "1")
    _, row = cli("streams", "--state", state, "--open")[1].splitlines()
    assert row.split()[:6] == ["s", r"a\nb", "1", "1", "0.5", "5"]
    assert json.loads(cli("streams", "--state", state, "--open", "--json")[1])["id"] == "a\nb"


@pytest.mark.parametrize("start", ["first", "0:1,0:2", "0:-1", "0:1,", "\N{FULLWIDTH DIGIT ONE}:1"])
def test_a_start_that_names_no_place_is_a_usage_error(cli, start):
    status, _, err = cli("state", "import", "file", f"--start={start}")
    assert (status, "each partition once" in err) == (2, True)
