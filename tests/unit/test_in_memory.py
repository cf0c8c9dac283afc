"""`fdrstream.decide`."""

import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest

import fdrstream
from tests.support import files

decide = files.decide
P = [0.001, 0.3, None, 0.02, 0.0]


def test_each_kind_of_data_comes_back_as_its_kind_with_the_procedures_levels():
    stream = fdrstream.procedure("saffron", lambda_=0.4)
    levels = pytest.approx([np.nan if p is None else stream.test(p).level for p in P], nan_ok=True)

    def run(data):
        return fdrstream.decide(data, procedure="saffron", lambda_=0.4)

    for rows in run(P), run(iter(P)), run([{"pval": p} for p in P]):
        assert [row["level"] or np.nan for row in rows] == levels
        assert [row["reason"] for row in rows] == [None, None, "missing_evidence", None, None]
    array = np.array(P, dtype=float)
    for data in array, np.ma.masked_equal(np.nan_to_num(array, nan=0.7), 0.7):
        assert (run(data).level.tolist(), run(data)["index"].tolist()) == (levels, [1, 2, 0, 3, 4])
    kinds = [pd.Series(P), pd.DataFrame({"P": pd.array(P, "Float64")}), pl.Series("x", P)]
    for data in *kinds, pl.DataFrame({"p_value": P}):
        assert (
            type(result := run(data)) is sys.modules[type(data).__module__.split(".")[0]].DataFrame
        )
        assert result["level"].to_numpy().tolist() == levels
    assert run({"p": array})["discovery"] == [True, False, None, False, True]
    assert (run([]), len(run(np.array([]))), len(run(pd.DataFrame({"p": []})))) == ([], 0, 0)
    assert fdrstream.decide([1000.0], "e_lond")[0]["discovery"]


def test_a_table_keeps_its_index_rows_and_columns_and_is_decided_as_its_file_is(decide):
    table = pd.DataFrame(
        {
            "id": ["b", "a", "b", "c"],
            "stream": pd.Categorical(["x", "y", "x", "x"]),
            "day": pd.to_datetime(["2026-01-03", "2026-01-01", "2026-01-04", "2026-01-02"]),
            "level": [1, 2, 3, 4],
            "z": [4.0, 1.0, 4.0, 3.5],
        }
    ).set_index("id")
    before = table.copy()
    result = fdrstream.decide(table, order_by="day")
    assert result[table.columns].equals(before)
    assert table.equals(before)
    assert result["reason"].tolist() == [pd.NA, pd.NA, "duplicate", pd.NA]
    from_file = {d["id"]: d["level"] for d in decide(table.to_csv(), "--order-by", "day")[1]}
    assert result["fdrstream_level"].dropna().to_dict() == from_file
    with pytest.warns(UserWarning, match="by 'day'.*first row 3.*order_by='day'"):
        fdrstream.decide(table)


def test_looks_and_batches(monkeypatch):
    monkeypatch.setattr("fdrstream.commands.in_memory._CHUNK_ROWS", 2)
    looks = {"id": [1] * 3, "type": ["start", None, None], "progress": [0.0, 0.5, 1.0]}
    result = fdrstream.decide(pl.DataFrame({**looks, "p": [None, 0.5, 1e-9]}), "looks_lond")
    assert result["outcome"].to_list() == ["opened", "continue", "discovery"]
    assert result["score"].to_list()[:2] == [None, pytest.approx(5)]
    stream, p = fdrstream.procedure("batch_prds"), [0.004, 0.001, 0.5, 0.01]
    verdicts = stream.test_batch(p[:3]) + stream.test_batch(p[3:])
    result = fdrstream.decide({"batch": [7, 7, 7, 8], "p": p}, "batch_prds")
    assert result["batch_level"] == [verdict.batch_level for verdict in verdicts]


def test_nothing_is_guessed_in_silence():
    with pytest.raises(ValueError, match=r"columns=\{'p_value': 'p_cuped'\}"):
        fdrstream.decide({"z": [3], "p_cuped": [0.5]})
    assert fdrstream.decide({"z": [9], "a": [0.5]}, columns={"p_value": "a"})["discovery"] == [
        False
    ]
    with pytest.warns(UserWarning, match="sorted by their evidence"):
        fdrstream.decide(np.linspace(0.01, 1, 30))
    with pytest.warns(UserWarning, match="bound"):
        fdrstream.decide(["<.001"])
    for odd in [False], np.array([False]), [np.False_], [[0.1]], [float("inf")], [10**400]:
        assert fdrstream.decide(odd)[0]["reason"] == "invalid_field"
    for wrong in "file.csv", 0.5, np.zeros((2, 2)), {"p": 0.5}, {"p": [1], "id": []}, {"a": [1]}:
        with pytest.raises(ValueError, match=r"must|differ|no test"):
            fdrstream.decide(wrong)
    with pytest.raises(ValueError, match="alpha"):
        fdrstream.decide(P, alpha=2)


def test_no_table_library_is_imported():
    code = "import fdrstream, sys; fdrstream.decide([0.5]); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"pandas", "polars", "pyarrow", "openpyxl", "kafka"} & {*modules}
