import json
import os

import pytest

from fdrstream.kafka_io.consumers import LogReader
from tests.support.histories import Operator
from tests.support.world import World, wait_until


@pytest.fixture(scope="module")
def honest(broker, tmp_path_factory):
    with World(broker.address, tmp_path_factory.mktemp("audit")) as world:
        world.send(world.events(300, streams=1))
        service = world.serve()
        decisions = world.decisions(300)
        service.stop()
        yield world, decisions


@pytest.fixture
def audit_copy(honest, cli):
    world = honest[0]

    def audit(name, decisions, expire=0):
        world.create(topic := f"{world.output}-{name}", partitions=1)
        world.send_raw([{"value": json.dumps(decision)} for decision in decisions], topic)
        world.expire(topic, expire)
        return Operator(world, cli).run("audit", "--output-topic", topic)[:2]

    return audit


def changed(decisions, at, **fields):
    return [{**d, **fields} if d["index"] == at else d for d in decisions]


TAMPERING = {
    "level": (
        lambda ds: changed(ds, 200, level=ds[199]["level"] * 1.0001),
        "index 200 differs: level",
    ),
    "verdict": (lambda ds: changed(ds, 200, discovery=not ds[199]["discovery"]), "discovery is"),
    "repeat": (lambda ds: [*ds, ds[199]], "index 200 is repeated"),
    "same-id": (lambda ds: changed(ds, 200, id=ds[150]["id"]), "is repeated"),
    "gap": (lambda ds: ds[:199] + ds[200:], "index 200 is missing"),
    "tail": (lambda ds: ds[:-2], "indexes 299 to 300 are missing"),
    "extra": (lambda ds: [*ds, {**ds[-1], "index": 301, "id": "x"}], "index 301 is forged"),
    "stream": (lambda ds: [*ds, {**ds[0], "stream": "ghost"}], "'ghost': is forged"),
    "junk": (lambda ds: [*ds, "junk"], "offset 300: not a decision"),
}


@pytest.mark.parametrize("kind", TAMPERING)
def test_tampering_fails_the_audit_even_when_the_start_has_expired(honest, audit_copy, kind):
    tamper, message = TAMPERING[kind]
    for expire in 0, 100:
        status, out = audit_copy(f"{kind}-{expire}", tamper(honest[1]), expire)
        assert status == 1
        assert message in out


def test_an_expired_start_passes_and_a_start_that_never_was_fails(honest, audit_copy):
    decisions = honest[1]
    status, out = audit_copy("expired", decisions, expire=100)
    assert status == 0
    assert "100 earlier decisions expired" in out
    assert "indexes 1 to 100 are missing" in audit_copy("headless", decisions[100:])[1]
    assert "all 300 decisions are missing" in audit_copy("empty", [])[1]


def test_the_audit_passes_beside_a_running_service_whose_output_was_resized(world):
    world.serve().ready()
    with world.load():
        world.decisions(500)
        world.grow(world.output, 7)
        world.decisions(9000)
        done = world.run("audit")
    assert done.returncode == 0, done.stdout


def test_streams_and_audit_read_on_when_the_cleaner_overtakes_them(world, cli, monkeypatch):
    eager = {"segment_ms": 100, "min_cleanable_dirty_ratio": 0}
    world.create(world.state, partitions=1, cleanup_policy="compact", **eager)
    world.serve(partitions=1).ready()
    monkeypatch.setattr(os, "environ", world.environment())
    read, at = LogReader.read, (world.state, 0)

    def cleaned_below(end):
        world.send(world.events(1, streams=1))
        return all(m.offset() >= end for m in world.read(world.state) if b"stream/" in m.key())

    def overtaken(reader, starts, ends, *rest):
        if starts.get(at) == 0:
            wait_until(lambda: cleaned_below(ends[at]))
        return read(reader, starts, ends, *rest)

    world.send(world.events(1, streams=1))
    world.decisions(1)
    monkeypatch.setattr(LogReader, "read", overtaken)
    assert "stream-0" in cli("streams")[1]
    status, out, _ = cli("audit")
    assert status == 0, out
