"""Several tests in a record, selecting, keys and headers, and the ready mappings."""

import json
import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from fdrstream.config.settings import Settings
from fdrstream.events.records import Refusal
from tests.support.world import ROOT

EXAMPLES = ROOT / "examples"
NESTED = """
[mapping]
stream = "{team}/{metrics.*.name}"
id = "{experiment}/{metrics.*.arms.*.name}"
p_value = "metrics.*.arms.*.stats.p"
"""


def decode(config, *values, key=b"key", headers=None):
    values = [v if v is None or isinstance(v, bytes) else json.dumps(v).encode() for v in values]
    decoder = Settings(**tomllib.loads(config)).decoder()
    return decoder.decode([key] * len(values), values, headers)


def seen(decoded):
    return [
        (row, item, *((e.reason, e.detail) if type(e) is Refusal else (e.stream, e.id, e.p_value)))
        for e, row, item in decoded.tests()
    ]


def arm(name, p, **more):
    return {"name": name, "stats": {"p": p}, **more}


def experiment(**arms):
    metrics = [{"name": name, "arms": its} for name, its in arms.items()]
    return {"team": "t", "experiment": "x", "metrics": metrics}


def test_items_of_tests_and_arrays_inherit_and_keep_the_records_order():
    tests = [{"id": 1, "p_value": 0.1, "stream": None}, 7, {"stream": "b", "p_value": "0.2"}]
    decoded = decode(
        "",
        {"p_value": 0.3},
        {"stream": "a", "metadata": [1], "tests": tests},
        {"p_value": 0.4, "tests": tests},
        [{"id": 1.10, "p_value": 0.5}],
        b'{"p_value": 0.6, "id": 1.10}',
    )
    assert seen(decoded) == [
        (0, None, "key", "", 0.3),
        (1, 0, "a", "1", 0.1),
        (1, 1, "invalid_json", "the item is not a JSON object: 7"),
        (1, 2, "b", "", 0.2),
        (2, None, "key", "", 0.4),
        (3, 0, "key", "1.1", 0.5),
        (4, None, "key", "1.10", 0.6),
    ]
    assert [decoded.events[at].metadata for at in (1, 3)] == [[1], [1]]
    assert [decoded.events[at].keyed for at in (0, 1, 5)] == [True, False, True]


def test_a_shared_control_is_no_evidence_and_a_mapping_applies_to_each_item():
    record = {"cn": 100, "control_successes": 5}
    record["tests"] = [{"treatment_n": 90, "treatment_successes": n} for n in (6, 7)]
    events = decode('[mapping]\ncontrol_n = "cn"', record).events
    assert [(e.control_n, e.treatment_successes) for e in events] == [(100, 6), (100, 7)]


def test_paths_that_share_a_prefix_move_together_and_a_bad_item_stops_no_other():
    first = experiment(a=[arm("b", 0.1), arm("c", 2)], b=[], c=None, d=[arm(None, 0.3), arm(7, 1)])
    assert seen(decode(NESTED, first, experiment(), experiment(a=[]), {}, 7)) == [
        (0, 0, "t/a", "x/b", 0.1),
        (0, 1, "invalid_field", "p_value: should be less than or equal to 1 (got 2)"),
        (0, 2, "invalid_field", "metrics.*.arms is absent"),
        (0, 3, "invalid_field", "id is built from metrics.*.arms.*.name, which is absent or empty"),
        (0, 4, "t/d", "x/7", 1),
        (1, None, "missing_evidence", "metrics is empty"),
        (2, None, "missing_evidence", "metrics.*.arms is empty"),
        (3, None, "invalid_field", "metrics is absent"),
        (4, None, "invalid_json", "the value is not a JSON object: 7"),
    ]


@pytest.mark.parametrize(
    ("prefix", "value", "ids"),
    [
        ("*", [{"p": 0.1}, {"p": 0.2}], ["0", "1"]),
        ("*", {"a": {"p": 0.1}, "b": {"p": 0.2}}, ["a", "b"]),
        ("m.*", {"m": {"a": {"p": 0.1}, "b": {"p": 0.2}}}, ["a", "b"]),
        ("m.*", [{"m": [{"p": 0.1}]}, {"m": [{"p": 0.2}]}], ["0", "0"]),
        ("x|y|z.*", {"z": [{"p": 0.2}], "x": [{"p": 0.1}]}, ["0", "1"]),
    ],
)
def test_a_star_goes_through_lists_and_objects(prefix, value, ids):
    decoded = decode(f'[mapping]\nid = "{prefix}.$key"\np_value = "{prefix}.p"', value)
    assert seen(decoded) == [(0, 0, "key", ids[0], 0.1), (0, 1, "key", ids[1], 0.2)]


def test_a_record_of_too_many_items_or_too_much_sharing_is_refused_whole():
    def record(count, **shared):
        return {"tests": [{"p_value": 0.5}] * count, **shared}

    values = record(100), record(101), [{}] * 101, record(100, metadata="x" * 90_000)
    values += (record(100, id=["x"] * 30_000), record(100, unread="x" * 90_000))
    decoded = decode("limits.max_tests_per_record = 100", *values)
    assert [place[:3] for place in seen(decoded)[99:105]] == [
        (0, 99, "key"),
        *((row, None, "too_large") for row in (1, 2, 3, 4)),
        (5, 0, "key"),
    ]
    assert "limits.max_tests_per_record" in decoded.events[100].detail


def test_rules_skip_records_and_items_without_renumbering_the_rest():
    rules = '[select]\nonly.kind = ["result", 7]\nskip."metrics.*.arms.*.control" = true'
    record = experiment(a=[arm("a", None, control="TRUE"), arm("b", 0.1, control=[])])
    values = record | {"kind": "7"}, record, None, {"kind": "ping"}, {"kind": 7}, b"?"
    decoded = decode(NESTED + rules, *values)
    assert [place[:3] for place in seen(decoded)] == [
        (0, 1, "t/a"),
        (4, None, "invalid_field"),
        (5, None, "invalid_json"),
    ]
    assert (decoded.skipped_records, decoded.skipped_items) == (3, 1)


def test_a_missing_value_is_absent_in_any_spelling():
    values = [{"p_value": p} for p in (0, 0.0, "0.00", " NA", -1, float("nan"), 1e-300)]
    config = 'select.missing.p_value = [0, "NA", -1, nan]'
    *missing, tiny, summary = decode(config, *values, {"p_value": 0, "z_statistic": 2}).events
    assert {refusal.reason for refusal in missing} == {"missing_evidence"}
    assert missing[0].detail == "p_value is 0, which select.missing says is no value"
    assert (tiny.p_value, summary.p_value, summary.z_statistic) == (1e-300, None, 2)


@pytest.mark.parametrize(
    ("config", "words"),
    [
        ("select.skip.p_value = 1", "voids the guarantee"),
        ("select.only.z_statistic = 3", "voids the guarantee"),
        ("select.only.stats.isSignificant = true", "voids the guarantee"),
        (NESTED + '[select.skip]\n"metrics.0.arms.1.stats.p" = 1', "which is p_value"),
        ("select.missing.p_value = 1", "voids the guarantee"),
        ('select.missing.p_value = "0.5"', "voids the guarantee"),
        ("select.missing.z_statistic = 0", "voids the guarantee"),
        ("select.missing.treatment_successes = 0", "voids the guarantee"),
        ("select.missing.pvalue = 0", "the nearest is 'p_value'"),
        ('select.skip."arms.*.role" = "control"', "select: arms.*.role goes through other lists"),
        ('[mapping]\nid = "a.*.id"\np_value = "b.*.p"', "one chain of lists"),
        ('mapping.id = "$key.*"', "only in a record's value"),
    ],
)
def test_a_configuration_that_would_mislead_is_refused(config, words):
    with pytest.raises(ValidationError) as error:
        decode(config)
    assert words in str(error.value)


def test_a_mapping_reads_the_key_and_the_headers():
    config = """
    mapping = { stream = "{$headers.x.team}/{$key.metric}", id = "$key.run", metadata = "$key" }
    select.skip."$headers.kind" = "ping"
    """
    key = b'{"metric": "m", "run": 1.10}'
    headers = [[("x.team", b"a"), ("x.team", b"b")], [("x.team", None)], [("kind", b"ping")]]
    decoded = decode(config, {"p_value": 0.1}, {"p_value": 0.1}, b"\xff", key=key, headers=headers)
    assert [place[2:] for place in seen(decoded)] == [
        ("b/m", "1.10", 0.1),
        ("invalid_field", "stream is built from $headers.x.team, which is absent or empty"),
    ]
    assert decode('mapping.id = "$key"', {"$key": "own", "p_value": 1}).events[0].id == "own"
    assert (decoded.events[0].metadata, decoded.events[0].keyed) == (key.decode(), False)


def test_picked_items_are_all_accounted_for_whatever_the_mapping_has_become():
    record = {"tests": [{"p_value": 0.1}, {"p_value": 0.2}, {"p_value": 0.3, "off": True}]}
    decoded = decode("select.skip.off = true", record, record, {"p_value": 0.4}, b"?")
    picked = decoded.picked([[1, 2, 3], None, [0], [4, 5]])
    assert [place[:3] for place in seen(picked)] == [
        *[(0, 1, "key"), (0, 3, "invalid_field"), (1, 0, "key"), (1, 1, "key")],
        *[(2, 0, "invalid_field"), (3, 4, "invalid_json"), (3, 5, "invalid_json")],
    ]
    assert sorted(picked.skipped) == [(0, 2), (1, 2)]
    assert seen(decoded.picked([[1], [], [], []], "why")) == [(0, 1, "invalid_field", "why")]


def example(name):
    config, sample = ((EXAMPLES / f"{name}.{kind}").read_text() for kind in ("toml", "json"))
    return config, json.loads(sample)


def test_growthbooks_every_metric_and_arm_is_tested_and_no_zero_is():
    config, payload = example("growthbook")
    payload["result"]["results"][0]["metrics"] = [
        {
            "metricId": metric,
            "variations": [
                {"variationId": n, "users": 50 + n, "analyses": [{"pValue": p}]}
                for n, p in enumerate(p_values)
            ],
        }
        for metric, p_values in {"a": [0, 0.1, 0.2], "b": [1, 0, 0.3]}.items()
    ]
    decoded = decode(config, payload)
    assert [place[1:] for place in seen(decoded)] == [
        (1, "growthbook/a", "exp_free_shipping/1", 0.1),
        (2, "growthbook/a", "exp_free_shipping/2", 0.2),
        (4, "missing_evidence", "p_value is 0, which select.missing says is no value"),
        (5, "growthbook/b", "exp_free_shipping/2", 0.3),
    ]
    assert (decoded.events[1].control_n, decoded.events[1].treatment_n) == (50, 52)


@pytest.mark.parametrize("platform", ["growthbook", "statsig"])
def test_a_platforms_daily_results_are_looks(cli, tmp_path, platform):
    days = (json.dumps(example(platform)[1] | {"progress": day / 28}) for day in (7, 28))
    (file := tmp_path / "days.jsonl").write_text("\n".join(days))
    config = EXAMPLES / f"{platform}.toml"
    printed = cli("decide", file, "--config", config, "--procedure", "looks_lond")[1]
    outcomes = [json.loads(line)["outcome"] for line in printed.splitlines()]
    assert outcomes == ["continue", "discovery"]


def test_statsigs_primary_and_secondary_metrics_are_tested():
    config, payload = example("statsig")
    payload["data"]["secondaryMetrics"] = [{"metricID": n, "pValue": n / 2} for n in (0, 1)]
    assert [place[2] for place in seen(decode(config, payload))] == [
        "statsig/purchase::event_dau",
        "missing_evidence",
        "statsig/1",
    ]


@pytest.mark.parametrize(
    ("name", "kind"),
    [("connect", "Kafka Connect"), ("debezium", "Debezium"), ("cloudevents", "CloudEvent")],
)
def test_an_envelope_is_read_with_its_mapping_and_named_without(name, kind):
    config, payload = example(name)
    assert seen(decode(config, payload)) == [(0, None, "checkout", "exp-42", 0.0014)]
    for key, reason in (b"key", "missing_evidence"), (None, "missing_stream"):
        [refusal] = decode("", payload, key=key).events
        assert refusal.reason == reason
        assert kind in refusal.detail
        assert f'p_value = "{tomllib.loads(config)["mapping"]["p_value"]}"' in refusal.detail


def test_debeziums_deletes_and_tombstones_are_skipped():
    config, row = example("debezium")
    decoded = decode(config, row | {"op": "d", "before": row["after"], "after": None}, None)
    assert (decoded.events, decoded.skipped_records) == ([], 2)


NAMES = st.sampled_from(["m", "a", "p", "0", "tests", "p_value", "id", "x"])
TREES = st.recursive(
    st.none() | st.booleans() | st.floats(0, 1) | st.sampled_from([0, 1, "", "s", float("inf")]),
    lambda x: st.lists(x, max_size=3) | st.dictionaries(NAMES, x, max_size=4),
    max_leaves=12,
)
DECODERS = [
    Settings(**tomllib.loads(f"limits.max_tests_per_record = 4\n{config}")).decoder()
    for config in (
        "",
        'mapping = { p_value = "a.0" }\nselect.skip.x = 1\nselect.missing.p_value = 0',
        'mapping = { p_value = "m.*.a.*", id = "m.*.$key" }\nselect.only."m.*.x" = ""',
        'mapping = { p_value = "*.p", metadata = "m.0" }',
        'mapping = { p_value = "m|a.*.p", id = "{id}/{m|a.*.0}" }',
    )
]


@settings(max_examples=60)
@given(st.lists(TREES, min_size=1, max_size=4))
def test_no_record_vanishes_and_none_depends_on_its_neighbours(trees):
    values = [json.dumps(tree).encode() for tree in trees]
    for decoder in DECODERS:
        decoded = decoder.decode([b"k"] * len(values), values)
        assert {*decoded.rows, *(row for row, _ in decoded.skipped)} == set(range(len(values)))
        alone = [seen(decoder.decode([b"k"], [value])) for value in values]
        assert seen(decoded) == [(row, *at[1:]) for row, its in enumerate(alone) for at in its]
