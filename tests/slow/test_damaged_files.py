"""Files of every format, damaged at random, through every reader and writer."""

from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tests.support import files
from tests.support.files import parquet_file, workbook

decide = files.decide
SEEDS = [
    b"id;stream;day;note;p;n\n007;a;2026-01-02;=1;0,001;1.000\n;b;2026-01-01;\xe9;,000;5\n",
    b'# x\n"a" "p" "batch"\n"r" 1 <.01 x\nTotal 2 .000 y\n',
    b'{"ID":1,"pValue":"<.1","timestamp":"1/2/26"}\n[{"LOG10P":2e0,"tests":[{"z":1}]}]\n',
    b'[{"id":".","p":0.00,"batch":[1]},\n{"type":"start","id":2}]',
    workbook(A=[["id", "p"], ["a", 0.5]]),
    parquet_file(id=["a"], p=[0.5]),
]
PIECES = st.sampled_from(
    [*(bytes([b]) for b in b'\n\t ,;"\\{}[]<%-.09\0\xe9\xff'), b"\\ud800", b""]
)


@settings(max_examples=800, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.sampled_from(SEEDS),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 3), PIECES), max_size=4),
    st.sampled_from([[], [], ["--order-by", "id"], ["--order-by", "timestamp"]]),
    st.sampled_from(["lord", "batch_bh", "looks_lond"]),
    st.sampled_from(["csv", "jsonl", "parquet", "xlsx"]),
)
def test_any_damage_gives_an_outcome_and_never_a_crash(
    decide, tmp_path, content, edits, flags, procedure, suffix
):
    for place, length, piece in edits:
        at = int(place * len(content))
        content = content[:at] + piece + content[at + length :]
    output = tmp_path / f"out.{suffix}"
    status, _, err = decide(content, *flags, "--procedure", procedure, "--output", output)
    last = err.splitlines()[-1]
    assert "refused" in last if status == 0 else last.startswith("fdrstream: ")
