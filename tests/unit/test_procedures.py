"""One suite of invariants for every procedure, and the numbers that each must give."""

import doctest
import json
import math
import pkgutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import fdrstream
from fdrstream import procedures
from fdrstream.analysis.custom import likelihood_ratio
from fdrstream.analysis.rules import stepwise
from fdrstream.analysis.trials import Outcomes, noise, two_sided
from fdrstream.procedures.convolution import ConvolutionProcedure, fit_tail
from fdrstream.procedures.sequences import Sequence
from tests.support.oracle import direct_levels, mixed_p_values
from tests.support.streams import through_json

NAMES = [n for n in fdrstream.procedure_names() if procedures.REGISTRY[n].kind == "single"]
CONVOLVING = [n for n in NAMES if issubclass(procedures.REGISTRY[n], ConvolutionProcedure)]
ONLINEFDR = json.loads((Path(__file__).parents[1] / "data" / "onlinefdr.json").read_text())
EVERY_PROCEDURE = pytest.mark.parametrize("name", NAMES)


def evidence_for(name, p):
    return (1 / p if p else math.inf) if name == "e_lond" else p


def assert_just_below(levels, exact, tolerance):
    ratios = np.array(levels) / exact
    assert 1 - tolerance <= ratios.min() <= ratios.max() <= 1 + 1e-12


@pytest.mark.parametrize("case", ONLINEFDR["cases"], ids=lambda c: f"{c['procedure']}-{c['input']}")
def test_levels_match_onlinefdr_with_a_checkpoint_after_every_test(case):
    procedure, verdicts = fdrstream.procedure(case["procedure"], **case["parameters"]), []
    for p in ONLINEFDR["p"][case["input"]]:
        verdicts.append(procedure.test(p))
        procedure = through_json(procedure)
    assert [int(verdict.discovery) for verdict in verdicts] == case["reject"]
    tolerance = 1e-9 if case["procedure"] in CONVOLVING else 1e-12
    assert_just_below([verdict.level for verdict in verdicts], case["level"], tolerance)


def test_later_procedures_default_to_the_parameters_of_onlinefdr():
    papers = {"lord", "lond", "lond_max", "lond_dep", "alpha_spending"}
    for case in ONLINEFDR["cases"]:
        policy = fdrstream.procedure(case["procedure"]).policy.as_dict()
        sequence, given = (
            policy.pop("sequence"),
            dict(case["parameters"], procedure=case["procedure"]),
        )
        theirs = given.pop("sequence")
        assert sequence == (
            {"kind": "log_power", "exponent": 2} if case["procedure"] in papers else theirs
        )
        assert policy == pytest.approx(given)


@pytest.mark.parametrize("name", CONVOLVING)
@pytest.mark.long
def test_constant_state_stays_just_below_the_direct_sum_for_100_000_tests(name):
    p_values = mixed_p_values(60_000) + [0.4, 0.9] * 10_000 + mixed_p_values(20_000, 1, share=0.6)
    procedure, levels = fdrstream.procedure(name), []
    for p in p_values:
        levels.append(procedure.level)
        procedure.step(p)
    assert procedure.discoveries > 5000
    assert_just_below(levels, list(direct_levels(name, p_values)), 1e-6)


@pytest.mark.parametrize(
    "kind", ["onlinefdr_g", "onlinefdr_s", "onlinefdr_x", "log_power", "power"]
)
def test_the_fitted_tail_never_exceeds_the_sequence(kind):
    from fdrstream.procedures.convolution import BLOCK, RATES

    lags = np.append(np.arange(65.0, 5000), np.geomspace(5000, 1e13, 30_011).round())
    fitted = np.exp(-np.outer(lags - BLOCK, RATES)) @ fit_tail(Sequence(kind=kind))[0]
    assert_just_below(fitted, Sequence(kind=kind).at(lags), 1e-8)


@EVERY_PROCEDURE
def test_a_restore_changes_no_level_and_state_stays_small(name):
    unbroken, restored = fdrstream.procedure(name), fdrstream.procedure(name)
    # Alternating fills every position of a block with a discovery: the largest state there is.
    for index, p in enumerate(mixed_p_values(3000, share=0.3) + [1e-30, 0.45, 0.9] * 600):
        evidence = evidence_for(name, p)
        assert restored.test(evidence) == unbroken.test(evidence)
        if index % 7 == 0:
            restored = through_json(restored)
            assert len(json.dumps(restored.state())) < 5000
    assert restored.estimated_fdp == unbroken.estimated_fdp


@EVERY_PROCEDURE
def test_zero_is_a_discovery_one_is_not_and_a_tie_is(name):
    procedure = fdrstream.procedure(name)
    for _ in range(200):
        assert not procedure.test(evidence_for(name, 1.0)).discovery
        assert procedure.test(evidence_for(name, 0.0)).discovery
        assert 0 < procedure.level < 1
        assert not through_json(procedure).step(math.nextafter(procedure.level, 1))
        assert procedure.step(procedure.level)


def claimed_rate(rate, found, real):
    outcomes = Outcomes()
    if rate == "discounted FDR":
        weights = 0.99 ** np.arange(found.shape[1])[::-1]
        outcomes.false, outcomes.true = (found & ~real) @ weights, (found & real) @ weights + 1
        return outcomes.fdr()
    outcomes.add(found, real)
    return getattr(outcomes, (rate or "FDR").lower())()


@EVERY_PROCEDURE
@pytest.mark.parametrize("share", [0, 0.2])
def test_the_claimed_error_rate_holds_where_the_uncorrected_rule_fails(name, share):
    procedure, random = fdrstream.procedure(name), np.random.default_rng(1)
    rate, assumes = procedure.guarantee
    real = random.random((1000, 150)) < share
    z = 3 * real + noise(random, real.shape, 0.5 if "dependence" in assumes.split() else 0)
    evidence = likelihood_ratio(z, 3) if name == "e_lond" else two_sided(z)
    found = stepwise(procedure.policy, evidence)
    ours, plain = claimed_rate(rate, found, real), claimed_rate(rate, two_sided(z) <= 0.05, real)
    assert ours.value <= 0.05 + 3 * ours.error
    assert plain.value > 0.05 + 3 * plain.error
    assert found.any() or not share


@pytest.mark.parametrize(
    "name", ["lord_plus_plus", "saffron", "addis", "lord_discard", "lord_decay"]
)
def test_the_running_bound_stays_under_alpha(name):
    procedure = fdrstream.procedure(name)
    bounds = [(procedure.step(p), procedure.estimated_fdp)[1] for p in mixed_p_values(5000)]
    assert 0.01 < max(bounds) <= 0.05


def test_foster_stine_follows_its_recursion_and_never_goes_into_debt():
    investor = fdrstream.procedure("foster_stine")
    after_loss = 0.05 - 0.025 / 0.975
    expected = [0.05 / 2, after_loss / 3, (after_loss + 0.05) / 2]
    assert [investor.test(p).level for p in (0.9, 0.001, 0.9)] == pytest.approx(expected)
    for p in [0] * 60 + [1]:
        investor.test(p)
    assert investor.level == 0


def test_e_lond_is_lond_on_the_reciprocal():
    by_e, by_p = fdrstream.procedure("e_lond"), fdrstream.procedure("lond", sequence="onlinefdr_g")
    for e in 0, 0.5, 5000, 20, 1e9:
        assert by_e.test(e) == by_p.test(min(1, 1 / e) if e else 1)


@pytest.mark.parametrize(
    ("name", "parameters", "condition"),
    [
        ("lord", {"alpha": 1}, "less than 1"),
        ("lord", {"w0": 0.01}, "unknown key 'w0'"),
        ("lord", {"sequence": {"kind": "power", "exponent": 1}}, "exponent > 1"),
        ("lord", {"sequence": "log_over_power"}, "needs an exponent"),
        ("lond", {"sequence": "flat"}, "flat needs a horizon"),
        ("lond", {"sequence": {"kind": "flat", "horizon": 9, "exponent": 1}}, "no exponent"),
        ("lord_3", {"w0": 0.02, "b0": 0.04}, "w0 \\+ b0 <= alpha"),
        ("lord_dep", {"w0": 0.03, "b0": 0.02}, "w0 <= b0"),
        ("lord_dep", {"sequence": "log_power"}, "at most alpha / b0"),
        ("lord_plus_plus", {"w0": 0.06}, "w0 <= alpha"),
        ("lord_discard", {"w0": 0.03}, "w0 <= tau alpha"),
        ("saffron", {"lambda_": 1}, "less than 1"),
        ("saffron", {"sequence": {"kind": "log_over_power", "exponent": 1.05}}, "non-increasing"),
        ("saffron", {"sequence": {"kind": "power", "exponent": 12}}, "lower its exponent"),
        ("addis", {"lambda_": 0.5}, "lambda < tau <= 1"),
        ("addis_spending", {"tau": 1.5}, "lambda < tau <= 1"),
        ("foster_stine", {"w0": 0.1}, "w0 <= alpha"),
        ("lord_decay", {"delta": 1.1}, "delta <= 1"),
        ("safron", {}, "the nearest is 'saffron'"),
    ],
)
def test_parameters_outside_the_theorem_are_refused_by_name(name, parameters, condition):
    with pytest.raises(ValueError, match=condition):
        fdrstream.procedure(name, **parameters)


@pytest.mark.parametrize("kind", ["log_power", "power", "log_over_power"])
@pytest.mark.parametrize(("exponent", "horizon"), [(2, 1), (0, 100), (0.5, 5000), (1.2, 1_000_000)])
def test_a_sequence_with_a_horizon_sums_to_one_and_no_more(kind, exponent, horizon):
    g = Sequence(kind=kind, exponent=exponent, horizon=horizon).terms()
    assert 1 - 1e-11 < math.fsum(map(g, range(1, horizon + 1))) <= 1


@pytest.mark.parametrize(
    ("sequence", "first"),
    [
        ({"kind": "log_power"}, 0.238600173882 / math.log(2) ** 2),
        ({"kind": "power", "exponent": 2}, 6 / math.pi**2),
        ({"kind": "power", "exponent": 1.01}, 1 / 100.577943338497),  # zeta(1.01)
        ({"kind": "log_over_power", "exponent": 2}, math.log(2) / (math.log(2) + 0.937548254316)),
    ],
)
def test_endless_sequences_are_scaled_by_their_whole_sum(sequence, first):
    assert Sequence(**sequence).terms()(1) == pytest.approx(first, rel=1e-11)


@pytest.mark.parametrize("horizon", [1, 100, 5000, 10**8])
def test_the_flat_sequence_gives_every_test_an_equal_share(horizon):
    flat = {"kind": "flat", "horizon": horizon}
    assert set(map(Sequence(**flat).terms(), {1, horizon // 2 + 1, horizon})) == {1 / horizon}
    # With equal shares LORD++ has earned w0, then alpha in all, then alpha for each discovery.
    lord = fdrstream.procedure("lord_plus_plus", sequence=flat)
    for p in mixed_p_values(min(horizon, 500)):
        earned = 0.05 * lord.discoveries or 0.005
        assert_just_below([lord.test(p).level], earned / horizon, 1e-6)


def test_a_horizon_ends_the_stream():
    procedure = fdrstream.procedure("saffron", sequence={"kind": "power", "horizon": 2})
    procedure.test(0.5), procedure.test(0.5)
    assert procedure.level == 0
    with pytest.raises(ValueError, match="horizon"):
        procedure.test(0.5)


def test_an_unknown_state_version_is_refused():
    with pytest.raises(ValueError, match="version 2"):
        fdrstream.restore(fdrstream.procedure().state() | {"version": 2})


def test_the_examples_in_docstrings_are_true():
    names = [f"fdrstream.procedures.{m.name}" for m in pkgutil.iter_modules(procedures.__path__)]
    results = [doctest.testmod(sys.modules[name]) for name in ["fdrstream", *names]]
    assert sum(result.failed for result in results) == 0
    assert sum(result.attempted for result in results) > 20


def test_the_procedures_and_the_engine_import_no_kafka_and_no_prometheus():
    code = (
        "import sys, fdrstream.engine.engine\n"
        "print({'kafka', 'prometheus_client'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
