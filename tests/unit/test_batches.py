"""The batch procedures against onlineFDR, a direct recomputation and their guarantee."""

import json
import math
from itertools import islice

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr
from scipy.stats import false_discovery_control

import fdrstream
from fdrstream.analysis.trials import Outcomes, noise
from tests.support.oracle import direct_batches, mixed_p_values
from tests.support.streams import through_json
from tests.support.world import ROOT

P_VALUES = json.loads((ROOT / "tests/data/onlinefdr.json").read_text())["p"]
CASES = json.loads((ROOT / "tests/data/onlinefdr_batches.json").read_text())["cases"]
EVERY_PROCEDURE = pytest.mark.parametrize("name", ["batch_bh", "batch_prds", "batch_stbh"])


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['procedure']}-{case['input']}")
def test_batches_match_onlinefdr_with_a_checkpoint_after_each(case):
    procedure, verdicts = fdrstream.procedure(case["procedure"]), []
    p_values = iter(P_VALUES[case["input"]])
    for size in case["sizes"]:
        verdicts += procedure.test_batch(islice(p_values, size))
        procedure = through_json(procedure)
    assert [int(verdict.discovery) for verdict in verdicts] == case["reject"]
    assert [verdict.index for verdict in verdicts] == list(range(1, 301))
    levels = np.repeat(case["batch_level"], case["sizes"])
    np.testing.assert_allclose([verdict.batch_level for verdict in verdicts], levels, rtol=1e-12)
    assert (procedure.batches, procedure.discoveries) == (len(case["sizes"]), sum(case["reject"]))


@EVERY_PROCEDURE
@settings(max_examples=30)
@given(st.lists(st.lists(st.sampled_from([0, 0.5, 1, *mixed_p_values(9, share=0.6)]), min_size=1)))
def test_grouped_charges_equal_the_sum_over_every_batch(name, batches):
    procedure = fdrstream.procedure(name)
    for batch, (level, found) in zip(batches, direct_batches(name, batches), strict=True):
        verdicts = procedure.test_batch(batch)
        assert verdicts[0].batch_level == pytest.approx(level, rel=1e-9)
        assert sum(verdict.p_value <= verdict.level for verdict in verdicts) == found
        assert procedure.estimated_fdp <= 0.05


@EVERY_PROCEDURE
def test_state_does_not_grow_with_the_number_of_batches(name):
    procedure = fdrstream.procedure(name)
    for batch in np.reshape(mixed_p_values(50_000, share=0.3), (-1, 10)).tolist():
        procedure.step_batch(batch)
    assert len(json.dumps(procedure.state())) < 600


@EVERY_PROCEDURE
def test_level_is_what_a_lone_p_value_must_meet(name):
    procedure = fdrstream.procedure(name)
    for _ in range(150):
        if procedure.level < 1:
            assert through_json(procedure).step(procedure.level)
            assert not through_json(procedure).step(math.nextafter(procedure.level, 1))
        procedure.step(0.0)


@EVERY_PROCEDURE
@pytest.mark.parametrize("share", [0, 0.05])
def test_the_fdr_holds_where_bh_in_each_batch_fails(name, share):
    random = np.random.default_rng(1)
    real = random.random((400, 10, 10)) < share
    within = noise(random, (4000, 10), 0.5 * (name == "batch_prds")).reshape(real.shape)
    p_values, rates = ndtr(-3 * real - within), []
    thresholds = [
        [threshold for _, threshold in map(fdrstream.procedure(name).step_batch, trial)]
        for trial in p_values.tolist()
    ]
    apart = false_discovery_control(p_values, axis=-1) <= 0.05
    for found in p_values <= np.array(thresholds)[..., None], apart:
        (outcomes := Outcomes()).add(found.reshape(400, -1), real.reshape(400, -1))
        rates.append(outcomes.fdr())
    assert rates[0].value - 3 * rates[0].error <= 0.05 < rates[1].value - 3 * rates[1].error


@pytest.mark.parametrize(
    "bad", [[0.001, None], [0.001, 2], [[0.1]], 0.5, "0", b"\0", {0: 0.5}, {0.5}, np.eye(2)]
)
def test_a_bad_batch_is_refused_whole(bad):
    procedure = fdrstream.procedure("batch_bh")
    with pytest.raises(ValueError, match="value"):
        procedure.test_batch(bad)
    assert procedure.test_batch([]) == []
    assert procedure.state() == fdrstream.procedure("batch_bh").state()


def test_a_horizon_counts_batches():
    procedure = fdrstream.procedure("batch_prds", sequence={"kind": "flat", "horizon": 2})
    assert [procedure.test_batch([0.5] * 5)[0].batch_level for _ in range(2)] == [0.025, 0.025]
    assert procedure.level == 0
    with pytest.raises(ValueError, match="all 2 batches"):
        procedure.test(0.5)
