"""The supported versions of Kafka, and the last that is refused."""

import json

import pytest

from tests.support.world import World, wait_until


@pytest.fixture
def world(request, start_broker, tmp_path):
    broker = start_broker(version=request.param)
    with World(broker.address, tmp_path) as made:
        yield made
    broker.kill()


@pytest.mark.parametrize("world", ["2.5.1", "3.6.2", "3.9.1"], indirect=True)
def test_the_main_job_is_done_and_a_former_owner_is_fenced(world, request):
    world.sent += (events := world.events(500))
    (file := world.directory / "tests.jsonl").write_text("\n".join(map(json.dumps, events)))
    published = world.run("publish", file)
    assert published.returncode == 0, published.stderr

    # Frozen before it begins, it has no transaction to time out: only its generation stops it.
    with world.load():
        zombie = world.serve(fault="freeze:before:begin")
        zombie.wait_until_frozen()
        heir = world.serve()
        wait_until(lambda: heir.partitions() == [0, 1, 2, 3])
        wait_until(lambda: heir.metric("events_total", outcome="decided"))
        zombie.thaw()
        wait_until(lambda: zombie.metric("failed_transactions_total") and zombie.partitions())
    world.judge()

    world.send(world.events(500), place=lambda event: {"partition": 0})
    world.send_raw([{"key": "a", "value": "not JSON", "partition": 0}])
    world.judge()
    assert len(world.dead_letters(1)) == 1
    audit = world.run("audit")
    assert audit.stdout == f"audited {len(world.sent):,} decisions in 12 streams: 0 faults\n"

    live = world.open_transaction()
    world.send_raw([{"value": "open", "partition": 0}], producer=live)
    repair = world.run("repair")
    too_old = request.node.callspec.params["world"] < "3"
    assert ("only from Kafka 3.0" in repair.stderr) if too_old else ("left alone" in repair.stdout)


@pytest.mark.parametrize("world", ["2.4.1"], indirect=True)
def test_a_broker_that_cannot_fence_is_refused(world):
    assert "needs Kafka 2.5 or later" in world.serve().refusal()
    assert world.partitions(world.state) == []
