"""Workbooks and Parquet in, and the user's table out in every format."""

import csv
import gzip
import json
import sys
from datetime import date, datetime
from decimal import Decimal

import openpyxl
import pyarrow as arrow
import pyarrow.parquet as parquet
import pytest

from tests.support import files
from tests.support.files import essentials, parquet_file, workbook

decide = files.decide


def test_a_workbook_is_read_as_it_is_shown(decide):
    rows = [["Results"], [], [None, "ID", "Sig."], [None, 7, 0.25], [None, "x", "<.001"], []]
    rows += [[None, 8.0, 0], [None, "y", True], [None, "z", "#DIV/0!"], [None, "Total", 0.1]]
    content = workbook([("B4", "000"), ("C7", "#.000")], Notes=[["see p. 2"]], Tests=rows)
    for form in content, gzip.compress(content):
        _, decisions, err = decide(form)
        assert [(d["id"], d["p_value"], d["source"]["line"]) for d in decisions] == [
            *(("007", 0.25, 4), ("x", 0.001, 5), ("8", 0.0005, 7))
        ]
        assert "sheet 'Tests', header on line 3" in err
        assert "3 rows refused (2 invalid_field, 1 invalid_row)" in err


def test_a_workbook_with_tests_on_two_sheets_needs_one_named(decide):
    content = workbook(A=[["p"], [0.1]], B=[["p"], [0.2]])
    assert "--sheet" in decide(content)[2]
    assert decide(content, "--sheet", "B")[1][0]["p_value"] == 0.2
    assert "no sheet 'C'" in decide(content, "--sheet", "C")[2]


def test_parquet_is_read_by_its_types_and_keeps_them(decide, tmp_path):
    columns = {
        "id": [2**60, None, 3],
        "pvalue": [Decimal("0.25"), Decimal("0.50"), None],
        "timestamp": arrow.array([1, 10**18 + 1, None], arrow.timestamp("ns")),
        "stream": arrow.array(["a", "a", "b"]).dictionary_encode(),
        "tags": [[1], [], None],
        "code": ["12", "13", ""],
    }
    _, decisions, err = decide(content := parquet_file(**columns))
    assert essentials(decisions) == [("a", str(2**60), 0.25), ("a", f"{tmp_path}/input:2", 0.5)]
    assert "1 missing_evidence" in err
    decide(content, "--output", out := tmp_path / "out.parquet")
    assert parquet.read_table(out).select(list(columns)).equals(arrow.table(columns))


def test_a_missing_extra_is_named(decide, monkeypatch, tmp_path):
    contents = workbook(A=[["p"], [0.1]]), parquet_file(p=[0.1])
    for module in "openpyxl", "pyarrow", "xlsxwriter":
        monkeypatch.setitem(sys.modules, module, None)
    for run in *map(decide, contents), decide("p\n.1\n", "--output", tmp_path / "out.xlsx"):
        assert (run[0], "fdrstream[tables]" in run[2]) == (2, True)


def read_back(path):
    if path.suffix == ".xlsx":
        sheet = openpyxl.load_workbook(path).active
        assert not [cell for row in sheet for cell in row if cell.data_type == "f"]
        titles, *rows = sheet.values
        return [dict(zip(titles, row, strict=True)) for row in rows]
    if path.suffix == ".parquet":
        return parquet.read_table(path).to_pylist()
    with path.open(newline="") as file:
        return list(csv.DictReader(file) if path.suffix == ".csv" else map(json.loads, file))


TABLE = """id;level;zip;note;lift;day;p
007;high;01234;=1+1;-0,5;3;0,001
12;low;99999;@x;NA;1;small
007;low;5;<r>a</r>;2;4;0,001
9;low;6;ok;1,25;2;0,5
"""


@pytest.mark.parametrize("suffix", [".xlsx", ".parquet", ".jsonl", ".csv"])
def test_the_table_comes_back_in_its_order_with_its_text_as_text(decide, tmp_path, suffix):
    levels = {d["id"]: d["level"] for d in decide(TABLE, "--order-by", "day")[1]}
    out = tmp_path / f"out{suffix}"
    assert decide(TABLE, "--order-by", "day", "--output", out)[:2] == (0, [])
    rows = read_back(out)
    assert [*rows[0]][7:] == ["index", "fdrstream_level", "discovery", "reason"]
    columns = {title: [row[title] for row in rows] for title in rows[0]}
    assert columns["id"] == ["007", "12", "007", "9"]
    assert columns["zip"] == ["01234", "99999", "5", "6"]
    assert columns["level"] == ["high", "low", "low", "low"]
    assert [reason or None for reason in columns["reason"]] == [
        *(None, "invalid_field", "duplicate", None)
    ]
    assert float(columns["fdrstream_level"][3]) == pytest.approx(levels["9"], rel=1e-15)
    if suffix == ".csv":
        assert columns["note"][:2] + columns["lift"][:2] == ["'=1+1", "'@x", "-0,5", "NA"]
        assert columns["discovery"] == ["true", "", "", "false"]
    else:
        assert columns["note"] == ["=1+1", "@x", "<r>a</r>", "ok"]
        assert columns["lift"] == [-0.5, None, 2, 1.25]
        assert (columns["index"], columns["discovery"]) == (
            [2, None, None, 1],
            [True, None, None, False],
        )
    assert sorted(path.name for path in tmp_path.iterdir()) == ["input", out.name]


def test_json_comes_back_with_every_key_and_a_row_for_each_test(decide, tmp_path):
    content = (
        '{"pValue":0.5,"m":{"a":1}}\njunk\n{"team":"x","tests":[{"id":"a","p":0.1},{"p":2}]}\n'
    )
    decide(content, "--output", out := tmp_path / "out.csv")
    rows = [{key: value for key, value in row.items() if value} for row in read_back(out)]
    assert [row.get("index") or row["reason"] for row in rows] == [
        *("1", "invalid_json", "2", "invalid_field")
    ]
    assert (rows[0]["m"], rows[1]["record"], rows[2]["team"]) == ('{"a":1}', "junk", "x")


def test_a_workbooks_dates_stay_dates(decide, tmp_path):
    days = [date(2026, 1, 2), datetime(2026, 1, 3, 12)]
    content = workbook(A=[["day", "p"], *([day, 0.5] for day in days)])
    for name in "out.xlsx", "out.parquet":
        decide(content, "--output", tmp_path / name)
        assert [row["day"] for row in read_back(tmp_path / name)] == [datetime(2026, 1, 2), days[1]]


def test_a_run_that_fails_leaves_neither_a_table_nor_state(decide, tmp_path, monkeypatch):
    monkeypatch.setattr("fdrstream.files.source._CHUNK_BYTES", 1 << 12)
    monkeypatch.setattr("fdrstream.commands.decide._SAVE_EVERY_BYTES", 1)
    flags = "--output", tmp_path / "out.csv", "--state", tmp_path / "state"
    rows = "id,note,p\n" + "".join(f"{n},a note,.5\n" for n in range(2500))
    assert decide(rows + '"open\n', *flags)[0] == 1
    assert sorted(path.name for path in tmp_path.iterdir()) == ["input", "state"]
    assert "2,500 tests" in decide(rows, *flags)[2]
    assert "2,500 duplicates" in decide(rows, *flags)[2]
    for wrong in "input", "out.txt", "no/out.csv":
        assert decide(rows, "--output", tmp_path / wrong)[0] == 2
