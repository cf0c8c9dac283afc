"""What a Python user may do with any procedure, of any kind."""

import copy
import inspect
import json
import pickle
import pydoc
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

import fdrstream
from tests.support.oracle import mixed_p_values

EVERY_PROCEDURE = pytest.mark.parametrize("name", fdrstream.procedure_names())


def run(stream, p_values):
    return [stream.test(1 / p if stream.name == "e_lond" else p) for p in p_values]


def test_a_policy_table_names_its_procedure():
    table = {"procedure": "saffron", "lambda": 0.4}
    expected = fdrstream.procedure("saffron", lambda_=0.4).state()
    assert fdrstream.procedure(**table).state() == expected
    assert fdrstream.procedure("saffron", **table).state() == expected
    with pytest.warns(UserWarning, match="ignoring procedure='saffron'"):
        assert fdrstream.procedure("addis", **table).name == "addis"


@EVERY_PROCEDURE
def test_a_verdict_used_as_a_condition_warns_at_the_users_line(name):
    with pytest.warns(UserWarning, match=r"\.discovery") as caught:
        assert fdrstream.procedure(name).test(0.9)
    assert [warning.filename for warning in caught] == [__file__]


@EVERY_PROCEDURE
def test_what_is_not_a_number_is_refused_and_changes_nothing(name):
    import pandas as pd

    stream = fdrstream.procedure(name)
    truths = [False, True, np.False_, np.array(False)]
    missing = [None, pd.NA, pd.NaT, np.nan, Decimal("NaN"), np.timedelta64(0, "s")]
    others = ["0.5", b"0", np.str_("0"), [0.5], np.array([0.5]), pd.Series([0.5]), 0j, 10**400, -1]
    for bad in truths + missing + others:
        with pytest.raises(ValueError, match="value"):
            stream.test(bad)
    assert stream.state() == fdrstream.procedure(name).state()


@pytest.mark.parametrize(
    "number", [1, np.int8(1), np.float32(0.5), np.array(0.5), Decimal("0.5"), Fraction(1, 2)]
)
def test_any_real_scalar_is_a_p_value(number):
    assert fdrstream.procedure().test(number).p_value == number


@EVERY_PROCEDURE
@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_a_copy_or_pickle_is_an_independent_equal_stream(name, clone):
    stream, p_values = fdrstream.procedure(name), mixed_p_values(200, share=0.3)
    run(stream, p_values[:140])
    twin, before = clone(stream), copy.deepcopy(stream.state())
    verdicts = run(twin, p_values[140:])
    assert stream.state() == before
    assert run(stream, p_values[140:]) == verdicts == clone(verdicts)
    assert clone(stream.policy).as_dict() == stream.policy.as_dict()


@EVERY_PROCEDURE
def test_help_shows_the_parameters_and_completion_the_public_names(name):
    stream = fdrstream.procedure(name)
    [line] = [x for x in pydoc.render_doc(fdrstream.procedure).splitlines() if f" {name}: " in x]
    for key in stream.policy.as_dict().keys() - {"procedure"}:
        spelt = key.replace("lambda", "lambda_")
        assert f"{spelt}=" in line
        assert spelt in inspect.signature(fdrstream.procedure).parameters
    offered = {word for word in dir(stream) if not word.startswith("_")}
    assert offered == set(stream.public) > {"test", "state", "level"}
    assert not offered & {"step", "observe", "dump"}


def test_flags_set_the_flat_sequence(cli, tmp_path):
    (file := tmp_path / "p.csv").write_text("p_value\n0.5\n")
    for flags in ["--horizon", 10], ["--sequence", "flat", "--horizon", 10]:
        level = json.loads(cli("decide", file, "--procedure", "lond", *flags)[1])["level"]
        assert level == pytest.approx(0.005)
    assert "flat needs a horizon" in cli("decide", file, "--sequence", "flat")[2]
