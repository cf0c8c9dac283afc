import json
from collections import defaultdict
from pathlib import Path

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fdrstream
from fdrstream.config.settings import Settings
from fdrstream.engine.engine import Engine
from fdrstream.events.records import Event, FileSource
from fdrstream.state.versions import DamagedState
from tests.support.oracle import mixed_p_values

RULES = [
    {"match": "short", "sequence": {"kind": "power", "horizon": 3}},
    *({"match": name, "procedure": name} for name in fdrstream.procedure_names()),
]


class Stored:
    """An engine over a store that keeps the latest value of each key."""

    def __init__(self, records=None, **limits):
        self.settings, self.records = Settings(streams=RULES, limits=limits), records or {}
        self.restore()

    def restore(self):
        self.engine = Engine(self.settings.policies, self.settings.limits, self.records)

    def decide(self, events):
        return self.engine.decide(events, [FileSource("f", 1)] * len(events), now=0)

    def commit(self):
        keys, values, _ = self.engine.checkpoint()
        merged = self.records | dict(zip(keys, values, strict=True))
        self.records = {key: value for key, value in merged.items() if value is not None}
        return sum(len(key) + len(value or b"") for key, value in zip(keys, values, strict=True))


def numbered(start, end, stream="s"):
    return [Event(stream, str(n), 0.5) for n in range(start, end)]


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
    assert max(sizes) < 1000
    assert max(totals) < 16 * 10_000 + 2000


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
