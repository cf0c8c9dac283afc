"""Looks, batches and records of several tests in files."""

import json

import pytest

import fdrstream
from fdrstream.files import source
from tests.support import files

decide = files.decide

LOOKS = """ID;Type;Z;N;Planned N;Final
a;;2;1000;4000;
b;;1;1000;;FALSE
a;;5;900;;
b;;4,5;3.000;;
a;;2,9;4100;;
c;Start;;;500;
d;start;;;500;
d;cancel;;;;
e;;0,1;1000;;TRUE
"""
P_VALUES = [0.001, 0.4, 0.002, 0.03, 0.9, 0.0004, 0.2, 0.01]
LABELS = ["mon", "mon", "mon", "tue", "tue", "mon", "", ""]
BATCHES = "batch,p\n" + "".join(f"{b},{p}\n" for b, p in zip(LABELS, P_VALUES, strict=True))


def test_looks_are_read_and_counted_apart_from_their_hypotheses(decide):
    _, decisions, err = decide(LOOKS, "--procedure", "looks_lord")
    assert [d["outcome"] for d in decisions] == [
        *("continue", "continue", "discovery", "discovery"),
        *("opened", "opened", "cancelled", "no_discovery"),
    ]
    scores = [d["score"] for d in decisions[:4]]
    assert scores == pytest.approx([0.910005, 1.10139, 0.00100718, 0.00392803], rel=1e-5)
    assert err.splitlines()[-1] == (
        "5 hypotheses, 5 looks, 2 discoveries, 1 cancelled, 1 still open, "
        "1 duplicate dropped, 0 rows refused"
    )


@pytest.mark.parametrize(
    "starts", ["id,type,planned_n\na,start,500\n", '{"id":"a","type":"start","planned_n":500}']
)
def test_a_file_of_starts_opens_hypotheses_that_a_later_file_looks_at(decide, tmp_path, starts):
    assert decide(starts)[0] == 1
    state = "--state", tmp_path / "state"
    assert decide(starts, *state, "--procedure", "looks_lond")[1][0]["outcome"] == "opened"
    [decision] = decide("id,n,p\na,500,1e-9\n", *state)[1]  # by the stream's frozen policy
    assert (decision["index"], decision["clock"], decision["discovery"]) == (1, 1, True)


@pytest.mark.parametrize("chunk_bytes", [7, 1 << 17])
def test_consecutive_rows_are_one_batch_however_the_file_is_cut(decide, monkeypatch, chunk_bytes):
    monkeypatch.setattr(source, "_CHUNK_BYTES", chunk_bytes)
    monkeypatch.setattr("fdrstream.files.input_file.InputFile.is_pipe", True)  # no long head
    stream = fdrstream.procedure("batch_bh")
    cuts = [(0, 3), (3, 5), (5, 6), (6, 7), (7, 8)]
    right = [(v.batch, v.level) for a, b in cuts for v in stream.test_batch(P_VALUES[a:b])]
    objects = [{"Batch": b or None, "p": p} for b, p in zip(LABELS, P_VALUES, strict=True)]
    records = [{"tests": [{"p_value": p} for p in P_VALUES[a:b]]} for a, b in cuts]
    lines = ("\n".join(map(json.dumps, its)) for its in (objects, records))
    for content in BATCHES, json.dumps(objects, indent=1), *lines:
        _, decisions, _ = decide(content, "--procedure", "batch_bh")
        assert [(d["batch"], d["level"]) for d in decisions] == right
        assert len({d["id"] for d in decisions}) == len(P_VALUES)


def test_batch_means_nothing_to_other_procedures(decide):
    assert decide(BATCHES)[1] == decide(BATCHES.replace("batch", "other"))[1]


def test_the_records_of_an_array_on_one_line_have_ids_of_their_own(decide, tmp_path):
    content = json.dumps([{"p_value": 0.5}, {"tests": [{"p": 0.1}, {"p": 0.2}]}, {"p_value": 0.3}])
    runs = [decide(content, "--state", tmp_path / "state") for _ in range(2)]
    assert [d["id"].rpartition(":")[2] for d in runs[0][1]] == ["1", "1#1", "1#2", "1#3"]
    assert "4 duplicates dropped, 0 rows refused" in runs[1][2]
