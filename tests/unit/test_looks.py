"""Streams of looks, through the engine."""

import json
import math
import pickle
from collections import Counter
from pathlib import Path

import pytest
from scipy import integrate, stats

import fdrstream
from fdrstream.events.models import ResultEvent
from fdrstream.events.records import Event
from fdrstream.procedures.scores import mixture_score
from tests.support.asos import asos_looks
from tests.support.oracle import mixed_p_values
from tests.support.stored_engine import Stored


def look(name="a", stream="looks_lond", **fields):
    return ResultEvent.model_validate({"stream": stream, "id": name, **fields}).event()


def outcomes(events, stored=None):
    """For each event: its outcome, its dead letter's reason, or "dropped"."""
    outcome = (stored or Stored()).decide(events)
    found = {row: d.outcome for row, d in zip(outcome.rows(), outcome.decisions, strict=True)}
    found |= {row: refusal.reason for row, refusal in outcome.refusals}
    return [found.get(row, "dropped") for row in range(len(events))]


@pytest.mark.parametrize(
    ("stream", "levels", "verdicts"),
    [
        ("looks_lord", [0.0109373, 0.00360795, 0.00360795, 0.0109373, 0.0346976], "ccddn"),
        ("looks_lond", [0.00267584, 0.00058191, 0.00058191, 0.00267584, 0.000495625], "cccnn"),
    ],
)
def test_a_worked_example(stream, levels, verdicts):
    events = [
        look("a", stream, z_statistic=2, n=1000, planned_n=4000),
        look("b", stream, z_statistic=1, n=1000),
        look("a", stream, z_statistic=5, n=900),
        look("b", stream, z_statistic=4.5, n=3000),
        look("a", stream, z_statistic=2.9, n=4100),
        look("c", stream, z_statistic=2, n=1000, alternative="greater", final=True),
    ]
    outcome = Stored().decide(events)
    scores = [0.910005, 1.10139, 0.00100718, 0.00392803, 0.282336]
    assert [d.score for d in outcome.decisions] == pytest.approx(scores, rel=1e-5)
    assert [d.level for d in outcome.decisions] == pytest.approx(levels, rel=1e-5)
    assert "".join(d.outcome[0] for d in outcome.decisions) == verdicts
    assert [d.index for d in outcome.decisions] == [1, 2, 2, 1, 3]
    assert (outcome.duplicates, len(outcome.p_values)) == (1, 3)


@pytest.mark.parametrize("two_sided", [True, False])
@pytest.mark.parametrize(("z", "ratio"), [(0.3, 1), (2.5, 7), (4, 0.2)])
def test_the_mixture_is_the_averaged_likelihood_ratio(z, ratio, two_sided):
    def weighted(mean):
        return math.exp(mean * z - mean * mean / 2) * stats.norm.pdf(mean, scale=ratio**0.5)

    sides = 2 if two_sided else 1
    average = integrate.quad(weighted, -30 if two_sided else 0, 30, points=[z])[0] * 2 / sides
    assert mixture_score(sides * stats.norm.sf(z), ratio, two_sided) == pytest.approx(1 / average)


@pytest.mark.parametrize(
    ("name", "plain"),
    [("looks_lond", "lond"), ("looks_lond_dep", "lond_dep"), ("looks_lord", "lord_plus_plus")],
)
def test_one_complete_look_each_gives_the_plain_procedure(name, plain):
    shared = {"sequence": "onlinefdr_s"} | ({"w0": 0.01} if name == "looks_lord" else {})
    events = [
        Event("s", str(n), p, progress=1) for n, p in enumerate(mixed_p_values(400, share=0.3))
    ]
    ours, theirs = (
        [
            (d.index, d.level, d.discovery, d.discoveries, d.next_level)
            for d in Stored(policy={"procedure": procedure, **shared}).decide(events).decisions
        ]
        for procedure in (name, plain)
    )
    assert ours == theirs


@pytest.mark.parametrize("case", ["sparse", "dense"])
def test_looks_lord_with_starts_is_asynchronous_lord(case):
    known = json.loads((Path(__file__).parents[1] / "data" / "lord_async.json").read_text())[case]
    timeline = [((t, 0), Event("s", str(t), type="start", progress=0)) for t in range(1, 301)]
    for t, (p, end) in enumerate(zip(known["p"], known["decision_times"], strict=True), 1):
        timeline.append(((end, t), Event("s", str(t), p, progress=1)))
    stored = Stored(policy={"procedure": "looks_lord", "sequence": "onlinefdr_g", "w0": 0.005})
    events = [event for _, event in sorted(timeline, key=lambda pair: pair[0])]
    decisions = stored.decide(events[:333]).decisions
    stored.commit()
    stored.restore()
    decisions += stored.decide(events[333:]).decisions
    assert [d.level for d in decisions if d.outcome == "opened"] == pytest.approx(
        known["level"], rel=1e-9
    )
    closed = sorted((d.index, d.discovery) for d in decisions if d.outcome != "opened")
    assert [int(discovery) for _, discovery in closed] == known["reject"]


DULL, STRONG = {"p_value": 0.5}, {"p_value": 1e-12}
HALF = DULL | {"progress": 0.5}
RARE = {"control_n": 5000, "control_successes": 0, "treatment_n": 5000, "treatment_successes": 50}


@pytest.mark.parametrize(
    "story",
    [
        [
            ({"type": "cancel"}, "dropped"),
            (HALF, "continue"),
            ({"type": "cancel"}, "cancelled"),
            (STRONG | {"progress": 1}, "dropped"),
            ({}, "dropped"),
        ],
        [
            ({"type": " Start", "progress": 0}, "opened"),
            ({"type": "start"}, "dropped"),
            (DULL | {"n": 900}, "missing_evidence"),
            (STRONG | {"progress": "0.5"}, "discovery"),
        ],
        [
            (HALF, "continue"),
            (HALF, "dropped"),
            (STRONG | {"progress": 0.4}, "dropped"),
            (STRONG | {"progress": 0.5, "final": "TRUE"}, "no_discovery"),
        ],
        [
            (HALF, "continue"),
            ({"progress": 0.7, "final": True}, "missing_evidence"),
            (DULL | {"progress": 1.2}, "no_discovery"),
        ],
        [(HALF, "continue"), ({"p_value": 0.001, "progress": 0.6, "final": True}, "no_discovery")],
        [
            (DULL, "missing_evidence"),
            (DULL | {"progress": 0}, "dropped"),
            (DULL | {"progress": -1}, "invalid_field"),
            (DULL | {"progress": True}, "invalid_field"),
            (HALF | {"final": "maybe"}, "invalid_field"),
            (DULL | {"planned_n": 0, "n": 1}, "invalid_field"),
            (HALF | {"alternative": "up"}, "invalid_field"),
            (HALF | {"id": ""}, "invalid_field"),
            (HALF | {"id": "", "final": 1}, "no_discovery"),
        ],
        [(STRONG | {"n": 199}, "continue"), (STRONG | {"n": 200}, "discovery")],
        [(RARE | {"progress": 0.5}, "continue"), (RARE | {"progress": 1}, "discovery")],
        [
            ({"e_value": 2, "n": 4}, "continue"),
            (STRONG | {"n": 5}, "missing_evidence"),
            ({"e_value": 0, "n": 6}, "continue"),
            ({"e_value": 1e4, "n": 7}, "discovery"),
        ],
        [
            ({"type": "start", "alternative": "less"}, "opened"),
            ({"z_statistic": 40, "n": 900}, "continue"),
            ({"z_statistic": -40, "n": 901}, "discovery"),
        ],
    ],
    ids=[
        "cancel",
        "start",
        "stale",
        "invalid",
        "final-earns-nothing",
        "bad-input",
        "thin",
        "rare",
        "e-value",
        "side",
    ],
)
def test_what_becomes_of_each_event(story):
    assert outcomes([look(**fields) for fields, _ in story]) == [expected for _, expected in story]


def test_a_refused_looks_share_passes_to_the_next_and_effect_size_tunes_the_mixture():
    events = [look(progress=0.25), look(**HALF), look("b", p_value=0.01, n=400, effect_size=0.2)]
    scores = [decision.score for decision in Stored().decide(events).decisions]
    assert scores == pytest.approx([0.5 / (0.2 * 0.5), mixture_score(0.01, 4, True)])


def test_past_the_horizon_or_the_limit_nothing_opens_and_the_open_go_on():
    events = [*(look(name, **HALF) for name in "abc"), look("a", **STRONG, progress=1)]
    events.append(look("d", **HALF))
    flat = Stored(policy={"procedure": "looks_lond", "sequence": {"kind": "flat", "horizon": 2}})
    assert outcomes(events, flat)[2:] == ["past_horizon", "discovery", "past_horizon"]
    limited = Stored(max_open_hypotheses=2)
    assert outcomes(events, limited)[2:] == ["too_many_open", "discovery", "continue"]
    limited.commit()
    limited.restore()
    assert outcomes([look("e", **HALF)], limited) == ["too_many_open"]


def test_a_hypothesis_expires_with_a_record_of_its_own_and_is_then_forgotten():
    outcome = Stored(dedup_window=2).decide([look(name, **HALF) for name in "abca"])
    told = [(d.id, d.index, d.outcome[0], d.sequence) for d in outcome.decisions]
    assert told[2:] == [("a", 1, "e", 3), ("c", 3, "c", 4), ("b", 2, "e", 5), ("a", 4, "c", 6)]
    assert (outcome.rows(), outcome.decided) == ([0, 1, None, 2, None, 3], 4)


def test_a_commits_bytes_follow_its_events_not_the_number_open():
    stored = Stored()
    stored.decide([Event("looks_lord", str(n), 0.5, progress=0.1) for n in range(3200)])
    stored.commit()
    stored.decide([look("7", "looks_lord", **HALF)])
    assert stored.commit() < 2500
    stored.restore()
    trail = stored.engine.hypotheses()["looks_lord"]["7"].trail()
    assert [(point["clock"], point["score"]) for point in trail] == [(0.1, 25), (0.5, 6.25)]


@pytest.mark.parametrize("name", ["looks_lond", "looks_lond_dep", "looks_lord"])
def test_python_gives_the_engines_verdicts_across_checkpoints(name):
    looks = [(f"h{n % 17}", p, n / 150) for n, p in enumerate(mixed_p_values(200, share=0.2), 1)]
    stream, verdicts = fdrstream.procedure(name), []
    for number, (hypothesis, p, progress) in enumerate(looks):
        verdicts.append(stream.look(hypothesis, p, progress=progress))
        if number % 50 == 49:
            stream = fdrstream.restore(json.loads(json.dumps(stream.state())))
            stream = pickle.loads(pickle.dumps(stream))
    decisions = Stored().decide([Event(name, h, p, progress=c) for h, p, c in looks]).decisions
    assert [(v.id, v.index, v.outcome, v.score, v.level) for v in verdicts if v is not None] == [
        (d.id, d.index, d.outcome, d.score, d.level) for d in decisions
    ]
    assert stream.start("new", progress=0).level == decisions[-1].next_level
    assert (stream.cancel("new").outcome, stream.cancel("new")) == ("cancelled", None)
    with pytest.raises(ValueError, match="unknown field `progres`"):
        stream.look("other", 0.5, progres=0.5)


ASOS_POLICIES = [
    {"procedure": "looks_lord"},
    {"procedure": "looks_lond"},
    {"procedure": "looks_lond", "sequence": {"kind": "flat", "horizon": 99}},
    {"procedure": "looks_lond_dep"},
]
ASOS_DISCOVERIES = {
    None: [(14, 24, 12, 10), (13, 26, 10, 10), (15, 30, 12, 10), (11, 24, 10, 10)],
    "progress": [(16, 25, 15, 15), (12, 27, 10, 10), (19, 32, 14, 15), (11, 21, 10, 10)],
    "planned_n": [(15, 24, 14, 13), (12, 27, 10, 10), (19, 31, 14, 15), (11, 21, 10, 10)],
}


@pytest.mark.parametrize("plan", ASOS_DISCOVERIES)
def test_the_real_looks_of_asos_give_the_known_counts(data, plan):
    events = [Event(**fields) for fields in asos_looks(data, plan)]
    for policy, expected in zip(ASOS_POLICIES, ASOS_DISCOVERIES[plan], strict=True):
        stored = Stored(policy=policy)
        outcome = stored.decide(events)
        found = Counter(decision.stream for decision in outcome.decisions if decision.discovery)
        assert tuple(count for _, count in sorted(found.items())) == expected
        assert (len(outcome.refusals), stored.engine.tests) == (787, 381)
