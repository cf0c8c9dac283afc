"""Records of many tests, headers, and dead letters published again."""

import json
import os
import signal
import subprocess
import sys
from itertools import groupby

import pytest

from tests.support.world import ROOT, wait_until

TRACE = ("traceparent", b"00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01")


def send_in_tens(world, count, producer=None):
    """Each record's items are of many streams, and so of all homes."""
    events = world.events(10 * count)
    values = (json.dumps({"tests": events[at : at + 10]}) for at in range(0, len(events), 10))
    world.send_raw([{"value": value, "partition": 1} for value in values], producer=producer)
    world.sent += events


def test_records_that_span_homes_outlast_kills_and_a_frozen_instance(world):
    producer = world.producer()

    def feeding(until):
        wait_until(lambda: send_in_tens(world, 5, producer) or until())

    for step in "decide", "offsets", "commit":
        service = world.serve(fault=f"kill:after:{step}")
        feeding(until=service.process.poll)
        assert service.process.returncode == -signal.SIGKILL
    first = world.serve()
    feeding(until=lambda: first.metric("events_total", outcome="decided"))
    second = world.serve()
    feeding(until=second.partitions)
    first.process.send_signal(signal.SIGSTOP)
    feeding(until=lambda: len(second.partitions()) == 4)
    first.thaw()
    feeding(until=first.partitions)
    world.judge()
    for decision in world.decisions():
        assert divmod(decision["metadata"], 10) == tuple(
            decision["source"][field] for field in ("offset", "item")
        )


@pytest.mark.parametrize("fast_path", [True, False])
def test_items_and_headers_reach_decisions_and_dead_letters_from_every_home(world, fast_path):
    config = world.directory / "config.toml"
    config.write_text("""
        mapping = { stream = "{$headers.team}/{m.*.$key}", id = "$key", p_value = "m.*.p" }
        select.skip."m.*.control" = true
        select.only.kind = "result"
        headers.forward = ["request"]
    """)
    metrics = [{"p": 0.5}] * 20 + [{"control": True}] + [{"p": 7}] * 300
    large = {"kind": "result", "m": metrics, "padding": "x" * 200_000}
    conflicting = {"kind": "result", "m": [{"p": 0.25}] * 20}
    headers = [("team", b"a"), TRACE, ("request", None), ("näme", b"\xff"), ("fdrstream.cut", b"1")]
    values = map(json.dumps, (large, {"kind": "ping"}, conflicting))
    world.send_raw([{"key": "x", "value": value, "headers": headers} for value in values])
    service = world.serve("--config", config, fast_path=fast_path)

    decisions, letters = world.read(world.output, 20), world.read(world.dead, 320)
    assert len({decision.partition() for decision in decisions}) == 4
    assert sorted(json.loads(d.value())["source"]["item"] for d in decisions) == list(range(20))
    assert {tuple(decision.headers()) for decision in decisions} == {(TRACE, ("request", None))}
    items = sorted(int(dict(letter.headers())["fdrstream.item"]) for letter in letters)
    assert items == [*range(20), *range(21, 321)]
    carrying = [letter for letter in letters if letter.value()]
    assert [json.loads(letter.value()) for letter in carrying] == [large] + [conflicting] * 20
    assert all(letter.headers()[-4:] == headers[:4] for letter in carrying)
    assert not any("fdrstream.cut" in dict(letter.headers()) for letter in letters)
    wait_until(lambda: [s.value for s in service.samples("skipped_total")] == [1, 1])


RETRY_WITH_A_FAULT = """
import os, signal, sys
from kafka import KafkaProducer as P
from fdrstream.cli.main import main
begin, commit = P.begin_transaction, P.commit_transaction
if sys.argv[1] == "frozen":
    P.begin_transaction = lambda p: (os.kill(os.getpid(), signal.SIGSTOP), begin(p))
else:
    P.commit_transaction = lambda p: (sys.argv[1] == "committed" and commit(p), os._exit(9))
sys.exit(main(["dead-letters", "--retry", *sys.argv[2:]]))
"""


def test_dead_letters_are_tested_once_after_a_mend_however_often_they_are_retried(world, request):
    def retry_with(*fault):
        command = [sys.executable, "-c", RETRY_WITH_A_FAULT, *fault]
        process = subprocess.Popen(command, env=world.environment(), cwd=ROOT)
        request.addfinalizer(process.kill)
        return process

    def letters(*flags):
        done = world.run("dead-letters", *flags, **mended)
        assert done.returncode == 0, done.stderr
        return done.stdout + done.stderr

    # None has an id. Only those that have both `p` and `p_value` are tested at first.
    mended, world.sent = {"mapping__p_value": "p"}, world.events(60)
    tests = [
        {**e, "p": e["p_value"], "p_value": None if e["metadata"] % 3 else e["p_value"]}
        for e in world.sent
    ]
    values = [*tests[:30], {"tests": tests[30:]}, {"stream": "s", "p": "<\x1b[31m"}]
    world.send_raw([{"value": json.dumps(v), "partition": 2, "headers": [TRACE]} for v in values])
    service = world.serve()
    world.decisions(20), world.dead_letters(41)
    service.stop()
    assert "missing_evidence 41 41 p_value is absent" in " ".join(letters().split())

    assert retry_with("uncommitted").wait() == 9
    rival = retry_with("frozen")  # it has read the marks, and means to send every letter
    assert os.WIFSTOPPED(os.waitpid(rival.pid, os.WUNTRACED)[1])
    assert retry_with("committed", "--detail", "item ").wait() == 9
    rival.send_signal(signal.SIGCONT)
    assert rival.wait() == 1
    assert "published 21 dead letters again\nleft 20: published again before" in letters("--retry")
    world.serve(**mended)
    world.judge(in_order=False)
    for message in world.read(world.output):
        decision = json.loads(message.value())
        offset, item = decision["source"]["offset"], decision["source"].get("item", 0)
        assert (offset + item, message.headers()) == (decision["metadata"], [TRACE])

    world.dead_letters(42)
    [waiting, total] = letters("--list").splitlines()
    assert f"{world.input}:2:31  invalid_field" in waiting
    assert "\x1b" not in waiting
    assert total == f"1 dead letter waiting in {world.dead}; 41 more published again"
    world.delete(f"{world.group}.retried")
    assert "published 2 dead letters again\nleft 40: decided since" in letters("--retry")
    wait_until(world.drained)
    world.judge(in_order=False)
    assert len(world.dead_letters(43)) == 43


def test_a_second_look_is_retried_only_under_a_new_name_and_a_batch_stays_whole(world):
    def retry(**settings):
        return world.run("dead-letters", "--retry", **settings).stderr

    arms = [{"stream": f"s{n % 6}", "id": n // 12, "arm": n, "p_value": n / 99} for n in range(24)]
    world.send_raw([{"value": json.dumps(arms)}])
    service = world.serve("--procedure", "batch_bh")
    world.decisions(12), world.dead_letters(12)
    service.stop()
    assert "published 0 dead letters again\nleft 12: a second look" in retry()
    listed = map(json.loads, world.run("dead-letters", "--json").stdout.splitlines())
    assert sorted(letter["source"]["item"] for letter in listed) == [*range(6, 12), *range(18, 24)]
    assert "published 12 dead" in retry(mapping__id="{id}/{arm}")
    world.serve("--procedure", "batch_bh", mapping__id="{id}/{arm}")
    decisions = sorted(world.decisions(24), key=lambda d: (d["stream"], d["index"]))
    for _, its in groupby(decisions, lambda d: d["stream"]):
        assert [(d["batch"], d["batch_size"]) for d in its] == [(1, 2), (1, 2), (2, 2), (2, 2)]
