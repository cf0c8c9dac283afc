"""The board, fed by a real engine."""

import pytest

from fdrstream.config.settings import Settings
from fdrstream.engine.engine import Engine
from fdrstream.events.records import Event, TopicSource
from fdrstream.monitoring.api import Api
from fdrstream.monitoring.board import Board, Tally
from fdrstream.monitoring.health import Health


class Shown:
    def __init__(self, **settings):
        rule = {"match": "looks*", "procedure": "looks_lond"}
        settings = Settings(streams=[rule], **settings)
        self.engine, self.board = Engine(settings.policies, settings.limits), Board(settings)
        self.board.home_count, self.now = 1, 0
        self.board.show_shard(0, [], 0)
        self.api = Api(self.board, Health(settings.kafka))

    def commit(self, *events):
        tally = Tally(positions={0: {}})
        self.now += 1
        sources = [TopicSource("in", self.now, n) for n in range(len(events))]
        tally.add(self.engine.decide(events, sources, self.now))
        tally.note(0, self.engine.checkpoint())
        self.board.record(tally, 0)

    def metric(self, name, **labels):
        return self.board.metrics.registry.get_sample_value(f"fdrstream_{name}", labels)

    def get(self, path, **query):
        return self.api.get(path, query)[1]


@pytest.mark.parametrize(
    ("names", "warning"),
    [
        ([f"row-{n}" for n in range(200)], "50 of the last 50 tests opened a stream of their own"),
        (['"checkout"', '"search"'] * 100, "'\"checkout\"' has its name in quotes"),
        ([f'say "{n % 20}"' for n in range(200)] + ['"'], None),
    ],
)
def test_names_that_split_a_budget_are_warned_of_once(caplog, names, warning):
    shown = Shown()
    for name in names:
        shown.commit(Event(name, p_value=0.5))
    assert [warning in message for message in caplog.messages] == [True] * bool(warning)
    assert shown.metric("streams_opened_total") == len(set(names))


def test_a_retired_stream_leaves_and_another_gets_its_series():
    shown = Shown(metrics={"max_streams": 2})
    shown.commit(Event("looks", "a", 0.5, progress=0.5), *(Event(s, p_value=0) for s in "xy"))
    assert shown.metric("stream_open_hypotheses", stream="looks") == 1
    assert shown.metric("stream_tests", stream="y") is None
    shown.engine.retire("looks")
    shown.commit()
    assert [shown.metric("stream_tests", stream=s) for s in ("looks", "x", "y")] == [None, 1, 1]
    assert (shown.metric("streams"), shown.metric("open_hypotheses")) == (2, 0)
    assert shown.get("/streams/looks") == {"error": "the group has no such stream"}


def test_nearing_and_reaching_the_limit_on_open_hypotheses_is_said_everywhere(caplog):
    shown = Shown(limits={"max_open_hypotheses": 10})
    for number in range(11):
        shown.commit(Event("looks", f"h{number}", 0.5, progress=0.5))
        assert len(caplog.messages) == (number >= 7) + (number >= 9)
    assert "holds 8 open hypotheses, and limits.max_open_hypotheses is 10" in caplog.messages[0]
    assert shown.get("/streams", scope="group")["group"]["warnings"] == caplog.messages[1:]
    assert shown.metric("dead_letters_total", reason="too_many_open") == 1
    shown.commit(Event("looks", "h0", type="cancel"), Event("looks", "h1", 0.5, progress=0.6))
    assert shown.metric("limit_used_ratio", limit="max_open_hypotheses") == 0.9
    assert shown.metric("tests_total", procedure="looks_lond") == 10
    assert (shown.metric("looks_total"), shown.metric("p_values_count")) == (12, 10)


def test_discoveries_come_newest_first_and_hypotheses_nearest_first():
    shown = Shown()
    for stream, name in "xa", "yb", "xc", "zd":
        shown.commit(Event(stream, name, 1e-9))
    assert [d["id"] for d in shown.get("/discoveries", limit="3")["discoveries"]] == list("dcb")
    assert [d["id"] for d in shown.get("/discoveries", q="X")["discoveries"]] == list("ca")

    looks = [Event("looks", name, p, progress=0.5) for name, p in (("far", 0.9), ("near", 1e-3))]
    shown.commit(Event("looks", "unseen", type="start", progress=0), *looks)
    stream = shown.get("/streams/looks")
    assert [h["id"] for h in stream["hypotheses"]] == ["near", "far", "unseen"]
    assert stream["hypothesis"]["id"] == "near"
    shown.commit(Event("looks", "near", 1e-9, progress=0.75))
    trail = shown.get("/streams/looks", id="near")["hypothesis"]["trail"]
    assert [look["score"] for look in trail] == pytest.approx([1e-3 / 0.1, 1e-9 / 0.05])
    assert shown.get("/streams/looks", id="never")["hypothesis"] is None
