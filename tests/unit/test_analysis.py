import csv

import numpy as np
import pytest

from fdrstream.analysis import paper
from fdrstream.analysis.rules import BASELINES, across_trials, stepwise
from fdrstream.analysis.trials import Outcomes
from fdrstream.procedures import parse_policy, procedure_names

# FDR, mFDR and relative power from a direct simulation of the paper's set-up, 10,000 trials.
DIRECT = {
    (0, "I", 0.05): {"lord": (0.0436, 0.0434, 0.702), "alpha_spending": (0.0047, 0.0041, 0.522)},
    (0, "I", 0.5): {"lond": (0.0004, 0.0004, 0.569), "bh": (0.0250, 0.0250, 1)},
    (0, "II", 0.2): {"lond": (0.0005, 0.0005, 0.793), "lord": (0, 0, 1.038)},
    (1, "I", 0.2): {"lond_dep": (0.0007, 0.0008, 0.615), "by": (0.0048, 0.0080, 1)},
    (1, "II", 0.5): {"lond_dep": (0, 0, 0.742)},
}


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.mark.parametrize("rule", sorted({*paper.RULES[0], *paper.RULES[1]} - {*BASELINES}))
@pytest.mark.parametrize("pi", [0.05, 0.9])
def test_the_numpy_forms_decide_as_the_service_does(rule, pi):
    [(p, _)] = paper.Cell(0, "I", pi).draw(trials=60, seed=0)
    policy = parse_policy({"procedure": rule})
    assert np.array_equal(across_trials(policy, p), stepwise(policy, p))


@pytest.mark.parametrize("cell", DIRECT)
def test_the_papers_experiments_agree_with_a_direct_simulation(cell):
    rows = {row["procedure"]: row for row in paper.error_rates(paper.Cell(*cell), 3000, seed=0)}
    for rule, (fdr, mfdr, power) in DIRECT[cell].items():
        assert (rows[rule]["fdr"], rows[rule]["mfdr"]) == pytest.approx((fdr, mfdr), abs=0.004)
        assert rows[rule]["relative_power"] == pytest.approx(power, abs=0.015)


def test_the_bounds_lie_below_the_simulation_and_lords_printed_one_does_not():
    rows = paper.against_bounds(paper.Cell(0, "I", 0.5), trials=300, seed=0)
    assert all(0 < row["bound"] < row["discoveries"] for row in rows)
    lord = [row for row in rows if row["procedure"] == "lord"][-1]
    assert (
        0.8 * lord["discoveries"] < lord["bound"] < lord["discoveries"] < lord["bound_as_printed"]
    )


def test_rates_follow_their_definitions():
    outcomes = Outcomes()
    found = np.array([[1, 1, 1], [0, 0, 0]], dtype=bool)
    outcomes.add(found, real=np.array([[1, 1, 0], [1, 0, 0]], dtype=bool))
    values = [
        measure().value for measure in (outcomes.fdr, outcomes.mfdr, outcomes.fwer, outcomes.power)
    ]
    assert values == pytest.approx([1 / 6, 0.5 / 2.5, 0.5, 0.5])
    assert outcomes.fwer().error == pytest.approx(0.5)


@pytest.mark.long
def test_simulate_paper_writes_its_table_and_figures(cli, tmp_path):
    assert cli("simulate", "--paper", "--trials", 5, "--out", tmp_path)[0] == 0
    rows = rows_of(tmp_path / "results.csv")
    assert list(rows[0]) == [
        "dependent",
        "scenario",
        "pi",
        "procedure",
        "fdr",
        "mfdr",
        "relative_power",
    ]
    assert len(rows) == 2 * 10 * (5 + 2)
    assert {f.stem for f in tmp_path.glob("*.png")} == {
        "independent",
        "dependent",
        "growth",
        "bounds",
    }
    assert cli("simulate", "--paper", "--effect", 2)[0] == 2


def test_simulate_measures_every_procedure_repeatably(cli, tmp_path):
    flags = (
        "simulate",
        "--length",
        200,
        "--share",
        0.3,
        "--effect",
        4,
        "--correlation",
        0.2,
        "--trials",
        40,
    )
    assert cli(*flags, "--out", tmp_path)[1] == cli(*flags)[1] != cli(*flags, "--seed", 1)[1]
    power = {row["procedure"]: float(row["power"]) for row in rows_of(tmp_path / "results.csv")}
    assert list(power) == [*procedure_names(), *BASELINES]
    assert power["alpha_spending"] < power["saffron"] < power["uncorrected"]
    assert (tmp_path / "procedures.png").stat().st_size > 10_000


def test_compare_counts_e_values_apart_and_draws_on_request(cli, tmp_path):
    (file := tmp_path / "e.csv").write_text("id,p_value,e_value\na,0.5,1e9\nb,0.01,\nb,0.01,\n")
    status, out, _ = cli("compare", file, "--plot", tmp_path / "plot.svg")
    counts = dict(line.split()[:2] for line in out.splitlines()[2:])
    assert (status, counts["e_lond"], counts["lord"], counts["lond_dep"]) == (0, "1", "1", "0")
    assert "uncorrected" in (tmp_path / "plot.svg").read_text()
