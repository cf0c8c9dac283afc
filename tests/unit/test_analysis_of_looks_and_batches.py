"""`simulate --looks`, and `compare` on files with looks or batches."""

import csv
import json

import numpy as np
import pytest

from fdrstream.analysis.live import LiveScenario, Trial
from tests.support.oracle import mixed_p_values


def counts_of(compared):
    return dict(line.split()[:2] for line in compared.splitlines()[2:])


def test_simulate_looks_sets_peeking_beside_the_procedures(cli, tmp_path):
    flags = "--looks", "--length", 20, "--share", 0.3, "--trials", 30, "--out", tmp_path
    assert cli("simulate", *flags)[0] == 0
    rows = list(csv.DictReader((tmp_path / "results.csv").read_text().splitlines()))
    for row in rows:
        exceeds = float(row["fdr"]) - 2 * float(row["fdr_se"]) > 0.05
        assert exceeds == (row["looks"] == "peeking"), row
    day = {(row["procedure"], row["looks"]): float(row["day"]) for row in rows}
    assert day["looks_lord", "no plan"] < day["looks_lord", "plan"] < day["lord", "last only"]
    assert (tmp_path / "looks.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        ("--looks --procedure lord", "only looks_lond"),
        ("--looks --interim 2", "interim"),
        ("--volatility 2", "need --looks"),
        ("--sequence flat", "needs a horizon"),
        ("--paper --horizon 5", "fixes the set-up"),
        ("--procedure lord_dep --horizon 5", "alpha / b0"),
    ],
)
def test_simulate_refuses_flags_that_it_could_not_follow(cli, flags, complaint):
    status, _, error = cli("simulate", *flags.split())
    assert (status, complaint in error) == (2, True)


def test_simulate_points_to_the_flat_sequence_and_runs_it(cli):
    flags = "simulate", "--procedure", "lond", "--length", 200, "--trials", 20
    _, faded, hint = cli(*flags)
    flat = cli(*flags, "--horizon", 200)[1]
    power, flat_power = (out.splitlines()[3].split()[7] for out in (faded, flat))
    assert float(flat_power) > 2 * float(power)
    assert (
        f"(--horizon 200), for streams whose number of tests is known, lond has power {flat_power}"
        in hint
    )


def assert_compare_counts_what_decide_finds(cli, file, names, horizon):
    counts = counts_of(cli("compare", file)[1])
    for name in names:
        procedure, _, flat = name.partition("+")
        flags = ["--horizon", horizon] if flat else []
        decisions = cli("decide", file, "--procedure", procedure, *flags)[1]
        assert int(counts[name]) == decisions.count('"discovery":true') > 0, name
    return counts


def test_compare_takes_repeated_looks_as_decide_does(cli, tmp_path):
    looks = Trial(LiveScenario(30, share=0.6), np.random.default_rng(0)).looks
    events = [
        {"id": number, "p_value": p}
        | ({"progress": day / last} if number % 2 else {"n": day * 150})
        for number, day, last, p in looks
    ]
    events.insert(100, {"id": 1, "type": "cancel"})
    (file := tmp_path / "looks.jsonl").write_text("\n".join(map(json.dumps, events)))
    names = ["looks_lond", "looks_lond+flat", "looks_lond_dep", "looks_lond_dep+flat", "looks_lord"]
    counts = assert_compare_counts_what_decide_finds(cli, file, names, horizon=30)
    assert int(counts["peeking"]) > int(counts["looks_lord"])


def test_compare_takes_batches_as_decide_does(cli, tmp_path):
    rows = [f"{n % 190},{n // 20},{p}" for n, p in enumerate(mixed_p_values(200, share=0.4))]
    (file := tmp_path / "batches.csv").write_text("\n".join(["id,batch,p_value", *rows]))
    names = ["batch_bh", "batch_prds", "batch_stbh", "lond", "lond+flat"]
    counts = assert_compare_counts_what_decide_finds(cli, file, names, horizon=190)
    assert (counts["looks_lord"], "peeking" in counts) == ("-", False)
