"""What holds for every kind of stream: any cut, any restore, the audit and a rebuild all agree."""

import random

import msgspec
import pytest

import fdrstream
from fdrstream.engine.replay import Replay
from fdrstream.events.models import DecisionEvent
from fdrstream.events.records import Decision, Event
from tests.support.oracle import mixed_p_values
from tests.support.stored_engine import Stored

STREAMS = ["s", "e_lond", "looks_lond", "looks_lond_dep", "looks_lord", "batch_bh", "batch_stbh"]
JUNK = [None, "", "x", "1e999", -1, 0, 10**400, 1e308, float("nan"), True, [], {"a": 1}]


def history(seed):
    """Groups of events, each group a record."""
    draw = random.Random(seed)

    def event(clock):
        fields = draw.choice(
            [{"progress": clock / 40}, {"planned_n": 8000}, {"e_value": 1 / draw.random() ** 3}, {}]
        )
        fields |= {"n": 100 * clock + draw.randrange(300), "final": draw.random() < 0.05}
        fields["type"] = draw.choice([None] * 12 + ["start", "cancel"])
        if draw.random() < 0.1:
            field = draw.choice(["type", "progress", "planned_n", "n", "effect_size", "final"])
            fields[field] = draw.choice(JUNK)
        name = draw.choice(["", *map(str, range(clock, clock + 9))])
        p = draw.choice([None, 0.0, 1.0, 0.5, *(draw.random() ** 8 for _ in range(12))])
        return Event(draw.choice(STREAMS), name, p, **fields)

    return [[event(clock) for _ in range(draw.randrange(1, 30))] for clock in range(60)]


def unbroken(groups, window):
    stored, labels = Stored(dedup_window=window), [n for n, its in enumerate(groups) for _ in its]
    decisions = stored.decide([event for group in groups for event in group], labels).decisions
    stored.commit()
    return stored, msgspec.json.decode(msgspec.json.encode(decisions), type=list[Decision])


def faults_in(decisions, stored, window=10_000):
    faults = []
    for summary in stored.engine.summaries():
        replay = Replay(summary.policy, 1, window, faults.append)
        for decision in decisions:
            if decision.stream == summary.stream:
                replay.add(decision)
        replay.finish(summary, summary)
    return faults


@pytest.mark.parametrize(("seed", "window"), list(enumerate([0, 3, 3, 40, 10_000])))
def test_cuts_restores_the_audit_and_a_rebuild_agree_with_an_unbroken_run(seed, window):
    groups, draw = history(seed), random.Random(seed)
    whole, published = unbroken(groups, window)
    cut, decisions = Stored(dedup_window=window), []
    for group in groups:
        decisions += cut.decide(group, [0] * len(group)).decisions
        for step in (cut.commit, cut.restore)[: draw.randrange(3)]:
            step()
    cut.commit()
    assert msgspec.json.encode(decisions) == msgspec.json.encode(published)
    cut.restore()
    whole.restore()
    assert cut.engine.records() == whole.engine.records()
    assert cut.engine.tests == sum(summary.tests for summary in cut.engine.summaries())
    assert faults_in(draw.sample(published, len(published)), whole, window) == []

    rebuilt = Stored(dedup_window=window)
    for decision in published:
        DecisionEvent.model_validate_json(msgspec.json.encode(decision))
        assert not rebuilt.engine.knows(decision)
        rebuilt.engine.follow(decision)
    assert all(map(rebuilt.engine.knows, published))
    assert rebuilt.engine.records() == whole.engine.records()


@pytest.mark.parametrize("stream", STREAMS)
@pytest.mark.parametrize("harm", ["lose", "repeat", "level", "discovery"])
def test_the_audit_and_a_rebuild_notice_any_harm_to_a_decision(stream, harm):
    whole, published = unbroken(history(0)[:25], 10_000)
    at = [row for row, decision in enumerate(published) if decision.stream == stream][2]
    victim = published[at]
    published[at : at + 1] = {
        "lose": [],
        "repeat": [victim, victim],
        "level": [msgspec.structs.replace(victim, level=victim.level * 1.01)],
        "discovery": [msgspec.structs.replace(victim, discovery=not victim.discovery)],
    }[harm]
    assert faults_in(published, whole)
    follow = Stored().engine.follow
    with pytest.raises(ValueError, match=r"decision \d+"):
        list(map(follow, published))


@pytest.mark.parametrize("name", ["batch_bh", "batch_prds", "batch_stbh"])
def test_a_batch_is_what_is_left_of_a_records_tests_for_one_stream(name):
    first = [Event(name, "a", 0.001), Event("s", "a", 0.5), Event(name, "b", 0.02)]
    second = [
        Event(name, "a", 0.001),
        Event(name, "c", 0.01),
        Event(name, "d"),
        Event(name, "c", 0.3),
    ]
    second += [Event(name, "e", 0.9)]
    outcome = Stored().decide(first + second, [0] * 3 + [1] * 5)
    stream = fdrstream.procedure(name)
    verdicts = stream.test_batch([0.001, 0.02]) + stream.test_batch([0.01, 0.9])
    fields = "index", "level", "discovery", "batch", "batch_size", "batch_level"
    assert [[getattr(d, f) for f in fields] for d in outcome.decisions if d.stream == name] == [
        [getattr(verdict, f) for f in fields] for verdict in verdicts
    ]
    assert (outcome.rows(), outcome.duplicates) == ([0, 1, 2, 4, 7], 1)
    assert [why.reason for _, why in outcome.refusals] == ["missing_evidence", "conflicting_id"]


@pytest.mark.parametrize("horizon", [None, 300])
def test_lords_own_run_is_its_steps(horizon):
    p_values, sequence = mixed_p_values(300), {"kind": "log_power", "horizon": horizon}
    ours, plain = (fdrstream.procedure("lord", sequence=sequence) for _ in range(2))
    for start in range(0, 300, 20):
        some = p_values[start : start + 20]
        assert ours.run(some) == fdrstream.Procedure.run(plain, some)
        assert ours.state() == plain.state()
