import json

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from fdrstream.events import decoding, fields, payloads
from fdrstream.events.decoding import Decoder
from fdrstream.events.mapping import FieldMapping
from fdrstream.events.models import EVENT_FIELDS, NUMERIC_FIELDS
from fdrstream.events.records import Refusal
from fdrstream.events.summaries import complete

DECODER = Decoder(FieldMapping({}), 500_000)
COUNTS = {"control_n": 1000, "control_successes": 50, "treatment_n": 900, "treatment_successes": 70}
MEANS = {"control_n": 12, "control_mean": 1, "control_variance": 4}
MEANS |= {"treatment_n": 30, "treatment_mean": 2.5, "treatment_variance": 9}


def with_p_values(parsed):
    return [item if isinstance(item, Refusal) else complete([item]).get(0, item) for item in parsed]


def decode(value, key=b"key", decoder=DECODER):
    value = json.dumps(value).encode() if isinstance(value, dict) else value
    [result] = with_p_values(decoder.decode([key], [value]).events)
    return result


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_summaries_give_scipys_p_values(alternative):
    def by_sign(distribution, x):
        tails = {"greater": distribution.sf(x), "less": distribution.cdf(x)}
        return tails.get(alternative, 2 * distribution.sf(abs(x)))

    chi2 = stats.chi2_contingency([[50, 950], [70, 830]], correction=False).statistic
    welch = stats.ttest_ind_from_stats(2.5, 3, 30, 1, 2, 12, False, alternative).pvalue
    cases = [
        ({"z_statistic": -2.1}, by_sign(stats.norm, -2.1)),
        ({"t_statistic": 2.1, "degrees_of_freedom": 7.5}, by_sign(stats.t(7.5), 2.1)),
        (COUNTS, by_sign(stats.norm, chi2**0.5)),
        (MEANS, welch),
        (MEANS | {"z_statistic": 9, "p_value": ""}, by_sign(stats.norm, 9)),
        (MEANS | {"t_statistic": 9}, welch),
    ]
    values = [json.dumps(fields | {"alternative": alternative}).encode() for fields, _ in cases]
    events = with_p_values(DECODER.decode([b"key"] * len(cases), values).events)
    assert [event.p_value for event in events] == pytest.approx([p for _, p in cases], rel=1e-10)


@pytest.mark.parametrize(
    ("value", "stream", "name"),
    [
        (b'{"p_value": 0.5}', "key", ""),
        (b'{"p_value": "0.5", "stream": "", "id": 7}', "key", "7"),
        (b'{"p_value": 5e-1, "stream": 12, "id": "007"}', "12", "007"),
        (b'{"p_value": 0.5, "stream": null, "id": 1.10}', "key", "1.10"),
        (
            b'{"p_value": 0.5, "id": 123456789012345678901234567890}',
            "key",
            "123456789012345678901234567890",
        ),
        (b'\0\0\0\0\1{"p_value": 0.5, "unknown": NaN}', "key", ""),
        (b'\xef\xbb\xbf {"p_value": 0.5, "control_n": "n/a", "alternative": 3}', "key", ""),
    ],
)
def test_records_as_people_send_them_are_accepted(value, stream, name):
    event = decode(value)
    assert (event.stream, event.id, event.p_value) == (stream, name, 0.5)


@pytest.mark.parametrize(
    ("value", "reason", "words"),
    [
        (None, "empty_record", "null"),
        (b"[0.5]", "invalid_json", "not a JSON object"),
        (b"[]", "invalid_json", "not a JSON object"),
        (b"\0\0\0\0\7\x10checkout\xfa~", "not_utf8", "looks like Avro or Protobuf"),
        (b'{"p_value": 0.5', "invalid_json", "EOF"),
        (b'{"p_value": 0.5, "x": "\xe9"}', "not_utf8", "0xe9"),
        (b'{"p_value": 0.5, "x": "\\ud800"}', "invalid_json", "not JSON"),
        ({"p_value": True}, "invalid_field", "p_value: must be a number, not true"),
        ({"p_value": float("nan")}, "invalid_field", "p_value: should be a finite number"),
        ({"p_value": 1.5}, "invalid_field", "p_value: should be less than or equal to 1"),
        ({"p_value": "0_1"}, "invalid_field", "p_value: must be a number"),
        ({"p_value": 0.5, "id": [1]}, "invalid_field", "id: must be text"),
        ({"p_value": 0.5, "stream": "s" * 1025}, "too_large", "stream has 1025 characters"),
        ({"p_value": 0.5, "metadata": "x" * 500_000}, "too_large", "the limit is 500000"),
        (b'{"p_value": 0.5, "x": ' + b"[" * 32 + b"]" * 32 + b"}", "too_deep", "32"),
        ({"z_statistic": 1, "alternative": "up"}, "invalid_field", "alternative"),
        ({"t_statistic": 1}, "missing_evidence", "lacks degrees_of_freedom"),
        ({"t_statistic": 1, "degrees_of_freedom": 0}, "invalid_field", "degrees_of_freedom"),
        (COUNTS | {"control_successes": 1001}, "impossible_summary", "exceeds control_n"),
        (COUNTS | {"control_successes": 0.05}, "invalid_field", "control_successes"),
        (COUNTS | {"treatment_n": 0}, "impossible_summary", "treatment_n must be at least 1"),
        (MEANS | {"control_n": 1}, "impossible_summary", "control_n must be at least 2"),
        (MEANS | {"control_variance": -1}, "invalid_field", "control_variance"),
        (MEANS | {"control_mean": -1e308, "treatment_mean": 1e308}, "impossible_summary", "finite"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_record_that_cannot_be_tested_names_the_field_and_the_cause(value, reason, words):
    refusal = decode(value)
    assert refusal.reason == reason
    assert words in refusal.detail


def test_a_mapping_reads_paths_and_builds_names():
    sources = {"stream": "{team}/{metric.name}", "id": "run", "p_value": "arms.1.p"}
    mapped = Decoder(FieldMapping(sources), 500_000)
    event = decode(
        b'{"team": 7, "metric": {"name": "m"}, "run": 2.50, "arms": [0, {"p": 0.1}]}',
        decoder=mapped,
    )
    assert (event.stream, event.id, event.p_value) == ("7/m", "2.50", 0.1)
    refusal = decode({"team": "a", "run": 1, "p_value": 0.1}, decoder=mapped)
    assert refusal.detail == "stream is built from metric.name, which is absent or empty"


SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5)
ANYTHING = st.recursive(
    SCALARS, lambda x: st.lists(x) | st.dictionaries(st.text(), x), max_leaves=4
)
PLAUSIBLE = {name: st.floats(0, 1) | st.integers(0, 50) for name in NUMERIC_FIELDS}
PLAUSIBLE |= {"stream": st.text(max_size=3), "id": st.text(max_size=3) | st.integers()}
PLAUSIBLE |= {"alternative": st.sampled_from(["less", "greater"]), "metadata": ANYTHING}


@st.composite
def near_events(draw):
    fields = draw(st.fixed_dictionaries({}, optional=PLAUSIBLE))
    fields |= draw(st.dictionaries(st.sampled_from([*EVENT_FIELDS, "x"]), ANYTHING, max_size=1))
    value = json.dumps(fields, ensure_ascii=draw(st.booleans())).encode(errors="surrogatepass")
    at = draw(st.integers(0, len(value)))
    splice = draw(
        st.sampled_from([b"", b"", b"", b"\xff", b"\\ud800", b"e999", b"0", b"\n", b"\\"])
    )
    prefix = draw(st.sampled_from([b"", b"", b"\0\0\0\0{", b"\xef\xbb\xbf"]))
    return prefix + value[:at] + splice + value[at:]


def meaning(result):
    if isinstance(result, Refusal):
        return result
    return repr([getattr(result, field) for field in (*EVENT_FIELDS, "keyed", "flaws")])


@settings(max_examples=200)
@given(
    st.lists(
        st.tuples(st.none() | st.binary(max_size=3), near_events() | st.binary() | st.none()),
        max_size=5,
    )
)
def test_any_bytes_give_one_outcome_and_the_shortcuts_give_the_models(records):
    records.insert(0, (b"key", b'{"p_value": 1}'))  # which makes it try the shortcut
    keys, values = [key for key, _ in records], [value for _, value in records]
    quick = DECODER.decode(keys, values)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(decoding, "_is_one_plain_test", lambda text: False)
        patch.setattr(payloads, "sound", lambda texts: [False])
        patch.setattr(fields, "_checked", lambda _, column, odd: odd.add(0) or column)
        by_model = [e for k, v in records for e in DECODER.decode([k], [v]).events]
    assert set(quick.rows) == set(range(len(records)))
    assert list(map(meaning, quick.events)) == list(map(meaning, by_model))
    for result in with_p_values(quick.events):
        assert isinstance(result, Refusal) or result.p_value is None or 0 <= result.p_value <= 1
        msgspec.json.encode(result)


@pytest.mark.parametrize("depth", [32, 33])
def test_brackets_and_quotes_inside_strings_do_not_hide_depth(depth):
    value = {"p_value": 0.5, "wide": [[]] * 40, "x": ['\\"]]]]', "\\", "}}"]}
    for _ in range(depth - 2):
        value["x"] = ["]", value["x"], "[["]
    result = decode(value, decoder=Decoder(FieldMapping({"p_value": "p_value"}), 500_000))
    assert isinstance(result, Refusal) == (depth == 33)


@pytest.mark.parametrize(
    ("written", "name"), [(b'"a"', "a"), (b"7", "7"), (b"1.10", "1.10"), (b"[]", "")]
)
def test_a_refused_record_names_the_stream_that_a_sound_one_would(written, name):
    assert DECODER.stream_named_in(b'{"stream": %b, "p_value": 2}' % written) == name
