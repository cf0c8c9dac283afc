"""Rows that are sorted by their evidence, or run against time, and `--order-by`."""

import numpy as np
import pytest

from fdrstream.files.steps import Steps
from tests.support import files

decide = files.decide
RANDOM = np.random.default_rng(15)
Z = RANDOM.normal(size=400)


def table(values, title="z_statistic", streams=1):
    rows = (f"s{n % streams},{n},{value}\n" for n, value in enumerate(values))
    return f"stream,id,{title}\n" + "".join(rows)


def by(keys):
    return Z[np.argsort(keys, kind="stable")]


SORTED = {
    "strongest first": table(by(-abs(Z))),
    "strongest last": table(by(abs(Z))),
    "by a signed statistic": table(np.sort(Z)),
    "by something like the evidence": table(by(abs(Z) + RANDOM.normal(size=400) / 2)),
    "within each day": table(by(np.arange(400) // 20 * 100 - abs(Z))),
    "in many short streams": table(by(abs(Z)), streams=100),
    "with ties": table(np.sort(RANDOM.random(400)).round(1), "p"),
    "one stream of two": table(np.column_stack([Z, by(abs(Z))]).ravel(), streams=2),
}


@pytest.mark.parametrize("how", SORTED)
def test_sorted_rows_are_decided_with_a_warning_until_they_are_put_in_order(decide, how):
    status, decisions, err = decide(SORTED[how])
    assert (status, "sorted by their evidence" in err) == (0, True)
    header, *rows = SORTED[how].splitlines()
    ran = RANDOM.permutation(len(rows))
    content = f"{header},ran\n" + "".join(f"{row},{n}\n" for row, n in zip(rows, ran, strict=True))
    _, decisions, err = decide(content, "--order-by", "ran")
    assert [int(d["id"]) for d in decisions] == np.argsort(ran).tolist()
    assert "warning" not in err


def test_chance_is_not_taken_for_sorting(decide):
    for content in table(Z, streams=57), table([0.5] * 50), table([0.1, 0.2, 0.3, 0.4, 0.5], "p"):
        assert "warning" not in decide(content)[2]


def test_steps_do_not_depend_on_how_rows_are_cut():
    streams, whole, cut = RANDOM.integers(0, 5, 400), Steps(), Steps()
    for steps, size in (whole, 400), (cut, 7):
        for start in range(0, 400, size):
            order = start + np.argsort(streams[start : start + size], kind="stable")
            steps.add(streams[order], Z[order])
    its = Z[streams == 3]
    signs = np.sign(np.diff(its))
    right = [len(its), (signs > 0).sum(), (signs < 0).sum(), (np.diff(signs) != 0).sum()]
    for steps in whole, cut:
        assert [counts[3] for counts in steps.counts] == right
        assert steps.trend()[3] == pytest.approx(np.corrcoef(its, np.arange(len(its)))[0, 1])


def test_looks_that_grow_stronger_and_rows_within_a_batch_are_not_sorted(decide):
    looks = "id,progress,p\n" + "".join(f"a,{n / 50},{1 - n / 50}\n" for n in range(1, 40))
    assert "warning" not in decide(looks, "--procedure", "looks_lond")[2]
    batch = "batch,p\n" + "".join(f"x,{n / 50}\n" for n in range(1, 40))
    assert "warning" not in decide(batch, "--procedure", "batch_bh")[2]
    assert "warning" in decide(batch)[2]


@pytest.mark.parametrize(
    "times",
    [
        ["2026-01-09", "2026-01-10T08:00:00Z", "2026-02-01 09:00"],
        ["2026-01-01T12:00:00+05:00", "2026-01-01T08:00:00Z", "2026-01-01T07:00:00-02:00"],
        ["31/01/2026", "01/02/2026", "1/3/2026 9:05"],
        ["12/31/25", "1/2/26 11:00 AM", "1/2/26 1:00 PM"],
        ["02.01.2026", "01.02.2026", "01.03.2026"],
        ["9 Feb 2026", "01APR2026", "May 3, 2026"],
    ],
    ids=lambda times: times[0],
)
def test_rows_against_time_are_warned_of_and_can_be_sorted(decide, times):
    rows = [f"{n};{time};0.5\n" for n, time in enumerate(times)]
    for title in "timestamp", "End date":
        assert "warning" not in decide(f"id;{title};p\n" + "".join(rows))[2]
        backwards = f"id;{title};p\n" + "".join(reversed(rows))
        assert f"by '{title}', 2 rows are earlier" in decide(backwards)[2]
        assert [d["id"] for d in decide(backwards, "--order-by", title)[1]] == ["0", "1", "2"]


def test_each_stream_has_its_own_time(decide):
    assert "warning" not in decide("stream,timestamp,p\na,5,.5\na,6,.5\nb,1,.5\nb,1,.5\n")[2]
    assert "first line 2" in decide('{"timestamp":9,"p":0.5}\n{"timestamp":1,"p":0.5}\n')[2]


def test_sorting_counts_numbers_as_numbers_and_never_guesses_a_date(decide):
    def ids(*keys):
        rows = "".join(f"{n};{key};0.5\n" for n, key in enumerate(keys))
        _, decisions, err = decide(f"id;k;p\n{rows}", "--order-by", "k")
        return "".join(decision["id"] for decision in decisions) or err

    assert ids("10", "", "9,5", "-1", "10") == "32041"
    assert ids("week 10", "Week 9") == "10"
    assert ids(2**60 + 1, 2**60) == "10"
    assert "day or the month" in ids("01/02/2026", "02/01/2026")
    assert "line 4" in ids("2026-01-02", "2026-01-01", "soon")
