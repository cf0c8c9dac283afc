import gzip
import json
import random
from pathlib import Path

import pytest

from fdrstream.config.settings import Settings
from fdrstream.files.needs import Needs
from fdrstream.files.reading import InputFile, Reading
from tests.support import files
from tests.support.files import essentials

decide = files.decide

CLEAN = "stream,id,p_value\ncafé,007,0.001\ncafé,7,0.25\nb,x y,1e-05\n"
EXPECTED = [("café", "007", 0.001), ("café", "7", 0.25), ("b", "x y", 1e-05)]
OBJECTS = [dict(zip(("stream", "id", "p_value"), row, strict=True)) for row in EXPECTED]
LINES = "".join(json.dumps(row) + "\n" for row in OBJECTS)

SAME = {
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode()),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "cp1252": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r").rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "padded": CLEAN.replace(",", " , "),
    "excel": "sep=;\n"
    + CLEAN.replace(",", ";").replace(".", ",").replace("007", '="007"')
    + ";;\n",
    "title": "P-values\nExported today, by hand\n\n" + CLEAN.replace("\n", "\n\n"),
    "spelling": CLEAN.replace("stream,id,p_value", "Stream, ID ,P-Value"),
    "joined": CLEAN.replace("b,", "\ufeffstream,id,p_value\nb,"),
    "pandas": ",stream,id,p_value\n0,café,007,0.001\n1,café,7,0.25\n2,b,x y,1e-05\n",
    "r": '"stream" "id" "p.value"\n'
    '"1" "café" "007" 0.001\n"2" "café" "7" 0.25\n"3" "b" "x y" 1e-05\n',
    "percent": CLEAN.replace("0.25", "25%"),
    "unused latin-1": CLEAN.replace("\n", ",note\n").encode().replace(b"5,note", b"5,\xe9"),
    "json lines": LINES,
    "json lines in cp1252": LINES.replace("\\u00e9", "é").encode("cp1252"),
    "json keys": LINES.replace("p_value", "pValue").replace('"id"', '"ID"'),
    "json array": json.dumps(OBJECTS),
    "pretty array": json.dumps(OBJECTS, indent=2).encode("utf-16"),
    "pretty objects": "\n".join(json.dumps(row, indent=2) for row in OBJECTS),
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_of_a_file_gives_the_clean_result(decide, form):
    status, decisions, err = decide(SAME[form])
    assert (status, essentials(decisions)) == (0, EXPECTED)
    assert "0 rows refused" in err


def test_a_named_encoding_is_used_and_a_mixture_is_not_guessed(decide):
    assert essentials(decide(CLEAN.encode("cp850"), "--encoding", "cp850")[1]) == EXPECTED
    status, _, err = decide(CLEAN.encode() + "café,8,0.5\n".encode("cp1252"))
    assert (status, "line 5" in err, "--encoding" in err) == (1, True, True)


def test_a_number_that_could_be_read_two_ways_is_not_guessed(decide):
    status, _, err = decide("id;z_statistic\na;1,960\n")
    assert status == 1
    assert "--decimal" in err
    for content, flags in ("id;z\na;1,960\n", ["--decimal", ","]), ("id;z\na;1,960\nb;0,5\n", []):
        assert decide(content, *flags)[1][0]["p_value"] == pytest.approx(0.05, abs=1e-4)


@pytest.mark.parametrize("row", ['"12,000",600,"1,200,000",60000', "12 000,600.0,1.2e6,60'000"])
def test_counts_may_group_their_thousands(decide, row):
    [decision] = decide(f"Control N,Control Successes,Treatment N,Treatment Successes\n{row}")[1]
    assert decision["p_value"] == 1


def test_a_total_under_the_table_is_not_tested(decide):
    _, decisions, err = decide(CLEAN + "Total,,0.25101\n")
    assert essentials(decisions) == EXPECTED
    assert "the row is a total" in err


def test_a_missing_p_value_from_r_is_computed_from_the_summary(decide):
    assert decide("p_value,z_statistic\nNA,0\n")[1][0]["p_value"] == 1


def test_bad_rows_are_refused_by_line_and_the_rest_go_on(decide):
    rows = 'id,p_value,note\na,small,"two\nlines"\nb,0,5,x\nc,inf\nd\ne,0.5\ne,0.5\ne,0.1\n'
    status, decisions, err = decide(rows, "--stream", "mine")
    assert (status, essentials(decisions)) == (0, [("mine", "e", 0.5)])
    assert decisions[0]["source"]["line"] == 7
    _, *refusals, summary = err.splitlines()
    assert [line.split("input:")[1].split(": ")[:2] for line in refusals] == [
        ["2", "invalid_field"],
        ["4", "invalid_row"],
        ["5", "invalid_field"],
        ["6", "missing_evidence"],
        ["9", "conflicting_id"],
    ]
    assert summary.startswith("1 test, 0 discoveries, 1 duplicate dropped, 5 rows refused")


@pytest.mark.parametrize(
    "bad", ['{"p_value": 0.5,', "junk", '{"metadata": "%s"}' % ("x" * 4_000_000)], ids=len
)
def test_a_broken_json_line_costs_only_itself(decide, bad):
    _, decisions, err = decide(f"{bad}\n{LINES}{bad}\n")
    assert essentials(decisions) == EXPECTED
    assert [d["source"]["line"] for d in decisions] == [2, 3, 4]
    assert "2 rows refused" in err


def test_a_json_array_on_one_long_line_is_streamed(decide):
    _, decisions, _ = decide(json.dumps([{"id": n, "p_value": 0.5} for n in range(90_000)]))
    assert [decision["id"] for decision in decisions] == list(map(str, range(90_000)))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name,score\na,1\n", "no header with a column p_value"),
        ("p value,P-Value\n0.1,0.2\n", "two columns for p_value"),
        ('id,p_value,note\na,0.5,"open\nb,0.5,x\n', "line 2: a quote"),
        ("// exported\n" + json.dumps(OBJECTS, indent=1), "it starts '// exported'"),
        ("```\n" + json.dumps(OBJECTS[::-1], indent=1), "it starts '```'"),
        (b"PK\3\4....", "Excel workbook"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "cut short"),
        ('[{"p_value": 0.5},\n{"p_value": }]', "not valid JSON at line 2"),
        ('[{"p_value": 0.5},', "cut short"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_an_unreadable_file_gives_one_message(decide, content, message):
    status, _, err = decide(content)
    assert (status, len(err.splitlines())) == (1, 1)
    assert message in err


def test_wrong_usage_has_status_2(cli, decide):
    assert cli("decide", "no-such-file.csv")[0] == 2
    assert decide(CLEAN, "--alpha", "2")[0] == 2
    assert decide(CLEAN, "--encoding", "hex")[0] == 2


def test_users_text_cannot_forge_a_line_or_steer_the_terminal(cli, decide, tmp_path):
    decide(json.dumps({"stream": "a\n\x1b[2Jb", "p_value": 0.5}), "--state", tmp_path / "state")
    assert (
        cli("streams", "--state", tmp_path / "state")[1].splitlines()[1].startswith(r"a\n\x1b[2Jb")
    )


def test_the_shortcut_gives_the_decoders_events(tmp_path):
    cells = {
        "stream": ["a", " b ", "", "s" * 1025],
        "id": ["1", "é", "", ".", "i" * 1025],
        "p_value": ["0.5", "<.1", "NA", "2", "x"],
        "timestamp": ["2026-01-01", "7", ""],
        "alternative": ["less", "", "Two.Sided"],
        "control_n": ["10", "", "1.5", "-1"],
        "z_statistic": ["-2", "", "inf"],
        "final": ["yes", ""],
        "n": ["5", "many"],
    }
    choice, settings, short = random.Random(3), Settings(), 0
    file = InputFile(str(tmp_path / "row.csv"))
    for _ in range(60):
        titles = ["p_value", *choice.sample(sorted(cells.keys() - {"p_value"}), 3)]
        row = [choice.choice(cells[title][:1] * 2 + cells[title]) for title in titles]
        Path(file.path).write_text(f"{','.join(titles)}\n{','.join(row)}\n")
        quick, full = (list(Reading(file, settings, Needs(records=r))) for r in (False, True))
        assert [events for _, events in quick] == [events for _, events in full]
        short += any(rows.events for rows, _ in quick)
    assert 10 < short < 50
