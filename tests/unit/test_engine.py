import json
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fdrstream
from fdrstream.events.models import EVENT_FIELDS, DecisionEvent, ResultEvent
from fdrstream.events.records import Decision, Event
from fdrstream.state.versions import DamagedState
from tests.support.oracle import mixed_p_values
from tests.support.stored_engine import Stored


def numbered(start, end, stream="s"):
    return [Event(stream, str(n), 0.5) for n in range(start, end)]


def test_the_light_records_have_the_fields_of_the_models():
    public = [name for name in Event.__struct_encode_fields__ if not name.startswith("fdrstream.")]
    assert tuple(public) == EVENT_FIELDS
    assert Decision.__struct_fields__ == tuple(DecisionEvent.model_fields)


def naive_outcomes(events, window):
    """What becomes of each event, by the rules as the docs give them."""
    tested = defaultdict(list)
    for event in events:
        evidence = event.e_value if event.stream == "e_lond" else event.p_value
        recent = dict(tested[event.stream][-window:] if window else [])
        if evidence is None:
            yield "missing_evidence"
        elif event.id and event.id in recent:
            yield "duplicate" if recent[event.id] == evidence else "conflicting_id"
        elif event.stream == "short" and len(tested["short"]) == 3:
            yield "past_horizon"
        else:
            tested[event.stream].append((event.id, evidence))
            yield "decided"


EVENTS = st.builds(
    Event,
    stream=st.sampled_from(["s", "s", "s", "saffron", "e_lond", "short"]),
    id=st.sampled_from(["", *map(str, range(40))]),
    p_value=st.sampled_from([0.0001, 0.6, 0.6, None]),
    e_value=st.sampled_from([None, 0.5, 1e6]),
)
STEPS = st.lists(
    st.tuples(st.lists(EVENTS, max_size=40), st.integers(0, 2)), min_size=4, max_size=16
)


@given(STEPS, st.sampled_from([0, 1, 5, 33, 10_000]))
def test_any_split_into_batches_with_restores_anywhere_gives_the_same_outcomes(steps, window):
    events = [event for batch, _ in steps for event in batch]
    whole = Stored(dedup_window=window).decide(events)
    split, decisions, refusals, done = Stored(dedup_window=window), [], [], 0
    for batch, then in steps:
        outcome = split.decide(batch)
        decisions += outcome.decisions
        refusals += [(done + row, refusal) for row, refusal in outcome.refusals]
        done += len(batch)
        for step in (split.commit, split.restore)[:then]:
            step()
    assert (decisions, refusals) == (whole.decisions, whole.refusals)
    expected = list(naive_outcomes(events, window))
    assert (len(decisions), whole.duplicates) == (
        expected.count("decided"),
        expected.count("duplicate"),
    )
    refused = [
        (row, why) for row, why in enumerate(expected) if why not in ("decided", "duplicate")
    ]
    assert [(row, refusal.reason) for row, refusal in refusals] == refused


@pytest.mark.parametrize("restore", [False, True])
def test_exactly_the_last_ids_are_remembered_through_many_rebuilds_of_the_index(restore):
    stored = Stored()
    for start in range(0, 90_000, 1500):
        stored.decide(numbered(start, start + 1500) + numbered(start, start + 700, "other"))
        stored.commit()
    if restore:
        stored.restore()
    assert stored.decide(numbered(80_000, 90_000)).duplicates == 10_000
    assert stored.decide(numbered(79_999, 80_000)).decisions[0].index == 90_001


def test_checkpoint_bytes_follow_the_commit_and_stored_bytes_the_window():
    stored, sizes, totals = Stored(), [], []
    for start in range(0, 60_000, 500):
        stored.decide(numbered(start, start + 499))
        stored.commit()
        stored.decide(numbered(start + 499, start + 500))
        sizes.append(stored.commit())
        totals.append(sum(map(len, stored.records.values())))
    assert max(sizes) < 2500
    assert max(totals) < 16 * 10_000 + 6000


def test_a_stream_past_the_limit_is_refused_and_the_others_go_on():
    stored = Stored(max_streams=2)
    outcome = stored.decide([Event("untested"), *(Event(name, "", 0.5) for name in "abca")])
    assert [d.stream for d in outcome.decisions] == ["a", "b", "a"]
    assert [why.reason for _, why in outcome.refusals] == ["missing_evidence", "too_many_streams"]


def test_a_newline_in_a_name_does_not_make_two_tests_one():
    stored, events = Stored(), [Event("a", "b\nc", 0.5), Event("a\nb", "c", 0.5)]
    assert len(stored.decide(events).decisions) == 2
    assert stored.decide(events).duplicates == 2


def test_a_missing_page_of_ids_is_damage():
    stored = Stored()
    stored.decide(numbered(0, 100))
    stored.commit()
    del stored.records[b"ids/1/s"]
    with pytest.raises(DamagedState, match="remembered ids are missing"):
        stored.restore()


def format_1_events(start, end):
    tests = list(enumerate(mixed_p_values(700, share=0.3)))[start:end]
    return [Event(name, str(n), p, 1 / p) for n, p in tests for name in fdrstream.procedure_names()]


def test_state_of_format_version_1_opens_whole():
    """The file is `format_1_events(0, 600)` under a window of 40, as version 1 stored it."""
    text = (Path(__file__).parents[1] / "data" / "state_format_1.json").read_text()
    records = msgspec.convert(json.loads(text), dict[str, bytes])
    old = Stored({key.encode(): value for key, value in records.items()}, dedup_window=40)
    names = set(old.engine.streams)
    outcome = old.decide([e for e in format_1_events(560, 700) if e.stream in names])
    unbroken = Stored().decide([e for e in format_1_events(0, 700) if e.stream in names])
    assert (len(names), outcome.duplicates) == (17, 17 * 40)
    levels = [decision.level for decision in unbroken.decisions[17 * 600 :]]
    assert [decision.level for decision in outcome.decisions] == pytest.approx(levels, rel=1e-6)


ARMS = {
    "control_n": 1000,
    "control_successes": 120,
    "treatment_n": 1000,
    "treatment_successes": 100,
}


@pytest.mark.parametrize("stream", ["s", "e_lond", "looks_lord", "batch_bh"])
@pytest.mark.parametrize(
    ("fields", "direction", "effect"),
    [
        (ARMS, "less", pytest.approx(-0.02)),
        (ARMS | {"p_value": 0.2, "control_variance": "n/a"}, "less", pytest.approx(-0.02)),
        (ARMS | {"z_statistic": 2}, "greater", pytest.approx(-0.02)),
        ({"p_value": 0.2, "control_mean": 1, "treatment_mean": 3.5}, "greater", 2.5),
        ({"p_value": 0.2, "control_mean": 1, "treatment_mean": 1}, None, 0),
        ({"p_value": 0.2, "control_mean": -1e308, "treatment_mean": 1e308}, "greater", None),
        ({"p_value": 0.2, "t_statistic": -1}, "less", None),
        ({"z_statistic": -50, "alternative": "greater"}, "less", None),
        ({"z_statistic": 0}, None, None),
        ({"p_value": 0.2, "control_mean": 1}, None, None),
    ],
)
def test_a_decision_says_which_way_it_went(stream, fields, direction, effect):
    shared = {"stream": stream, "e_value": 2, "progress": 1}
    [decision] = Stored().decide([ResultEvent.model_validate(shared | fields).event()]).decisions
    assert (decision.direction, decision.effect) == (direction, effect)


def test_other_procedures_ignore_the_fields_of_looks_whatever_they_hold():
    odd = {"type": "cancel", "progress": "half", "planned_n": -1, "n": [], "final": {"a": 1}}
    events = [Event("s", "a", 0.5, **odd), Event("s", "a", 0.4, progress=0.5)]
    outcome = Stored().decide(events)
    assert outcome.decisions == Stored().decide([Event("s", "a", 0.5)]).decisions
    assert "looks_lond" in outcome.refusals[0][1].detail


@pytest.mark.parametrize("key", ['{"id":17}', "\x10checkout", "Struct{id=17}"])
def test_a_rows_key_opens_no_stream_but_one_that_exists_goes_on(key):
    stored, keyed = Stored(), Event(key, "", 0.5, keyed=True)
    [(_, refusal)] = stored.decide([keyed]).refusals
    assert (refusal.reason, "[mapping]" in refusal.detail) == ("missing_stream", True)
    assert stored.decide([Event(key, "", 0.5), keyed]).decided == 2


@given(st.lists(st.integers(1, 140), min_size=1, max_size=6))
def test_recent_tests_and_discoveries_outlast_restores(sizes):
    stored, decisions, p_values = Stored(), [], iter(mixed_p_values(900, share=0.3))
    for size in sizes:
        events = [Event("s", f"t{len(decisions) + n}", next(p_values)) for n in range(size)]
        decisions += stored.decide(events).decisions
        stored.commit()
        stored.restore()
    [summary] = stored.engine.summaries()
    fields = "index", "id", "p_value", "level", "direction"
    rows = [{field: getattr(decision, field) for field in fields} for decision in decisions]
    found = [row | {"time": 0, "effect": None} for row in rows if row["p_value"] <= row["level"]]
    tests = [row | {"discovery": row["p_value"] <= row["level"]} for row in rows]
    assert (summary.recent_tests(), summary.latest_discoveries()) == (tests[-100:], found[-10:])


def test_the_longest_ids_leave_every_record_within_the_smallest_topic_limit():
    stored, long_id = Stored(), "\N{GRINNING FACE}" * 1000
    for stream in "s", "looks_lond":
        stored.decide([Event(stream, f"{n}{long_id}", 0.0, progress=1) for n in range(49)])
    stored.commit()
    assert max(map(len, stored.records.values())) < 15_000


def test_a_retired_stream_leaves_only_a_marker_and_starts_afresh_only_when_allowed():
    stored = Stored()
    events = [
        Event(name, str(n), 0.0 if n % 2 else 0.5, progress=0.5)
        for n in range(70)
        for name in ("s", "looks_lord")
    ]
    past = stored.decide(events).decisions
    stored.commit()
    stored.decide([Event("looks_lord", "0", type="cancel")])
    for name in "s", "looks_lord":
        stored.engine.retire(name)
    stored.commit()
    stored.restore()
    assert (sorted(stored.records), stored.engine.tests) == (
        [b"retired/looks_lord", b"retired/s"],
        0,
    )
    assert {why.reason for _, why in stored.decide(events).refusals} == {"retired_stream"}
    stored.engine.allow("s")
    [again] = stored.decide(events[:2]).decisions
    assert (again.index, again.life) == (1, 2)
    assert all(map(stored.engine.knows, [*past, again]))


def varied_state():
    stored = Stored()
    names = "s", "saffron", "looks_lord", "looks_lond_dep", "batch_stbh"
    stored.decide([Event(name, str(n), n / 40, progress=0.5) for n in range(33) for name in names])
    stored.engine.retire("gone")
    stored.commit()
    return stored.records


VARIED = varied_state()


@settings(max_examples=150)
@given(
    st.sampled_from(sorted(VARIED)), st.integers(0, 2000), st.integers(0, 3), st.binary(max_size=3)
)
def test_any_damage_to_a_record_is_refused_or_can_be_shown(key, at, length, splice):
    value = VARIED[key]
    at %= len(value)
    with suppress(DamagedState):
        stored = Stored(VARIED | {key: value[:at] + splice + value[at + length :]})
        for summary in stored.engine.summaries():
            assert len(summary.recent_tests()) <= 100
            assert len(summary.latest_discoveries()) <= 10


@pytest.mark.parametrize(
    "key", [b"stream/s", b"stream/looks_lord", b"open/33/looks_lord", b"retired/gone"]
)
def test_a_record_of_a_later_version_is_refused(key):
    record = json.loads(VARIED[key])
    later = json.dumps(record | {"version": record["version"] + 1}).encode()
    with pytest.raises(DamagedState, match="state format version"):
        Stored(VARIED | {key: later})
