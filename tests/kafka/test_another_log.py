"""State, input and output that no longer belong together. tests/slow has a truncated input."""

import re
from contextlib import closing

import pytest

from tests.support.world import done, wait_until


def copy_of(world, topic):
    return [
        {"key": record.key(), "value": record.value(), "partition": record.partition()}
        for record in world.read(topic)
    ]


def put_back(world, topic, records, **config):
    world.delete(topic)
    world.create(topic, **config)
    world.send_raw(records, topic)


@pytest.fixture
def used(world):
    world.send(world.events(500), world.producer(partitioner="consistent"))
    service = world.serve()
    world.judge()
    service.stop()
    return world


def test_state_put_back_from_an_older_copy_is_refused(used):
    older = copy_of(used, used.state)
    used.send(used.events(200))
    service = used.serve()
    used.judge()
    service.stop()
    put_back(used, used.state, older, cleanup_policy="compact")
    done(used.admin.delete_consumer_groups([used.group]))
    # Another writer's records must not hide ours.
    used.send_raw([{"value": "other", "partition": n % 4} for n in range(2000)], used.output)
    refusal = used.serve().refusal()
    assert f"{used.output} has decisions that the state does not know" in refusal
    assert "fdrstream state rebuild" in refusal
    assert len(used.read(used.output)) == 700 + 2000


def test_topics_copied_to_a_new_cluster_are_refused_whatever_the_flag(used):
    """To the service, a copy is the same records in topics with new ids, and no group."""
    used.send(used.events(100))
    for topic in used.input, used.repartition, used.output, used.dead:
        put_back(used, topic, copy_of(used, topic))
    put_back(used, used.state, copy_of(used, used.state), cleanup_policy="compact")
    done(used.admin.delete_consumer_groups([used.group]))
    refusal = used.serve("--accept-input-loss").refusal()
    assert "would repeat tests" in refusal
    assert "fdrstream state import" in refusal
    assert "--accept-input-loss" not in refusal
    assert len(used.decisions()) == 500


def test_a_changed_input_topic_leaves_no_result_behind_in_silence(used):
    old, new = used.input, f"{used.input}-2"
    used.send(used.events(50))
    refusal = used.serve(input_topic=new).refusal()
    assert f"kafka.input_topic was {old} and is now {new}, though {old} partition" in refusal

    draining = used.serve()
    used.judge()
    draining.stop()
    used.input = new
    used.send(used.events(50))
    service = used.serve(input_topic=new)
    used.judge()
    assert f"kafka.input_topic was {old}" in service.log


def test_decisions_that_are_gone_from_the_output_are_reported(used):
    put_back(used, used.output, [r for n, r in enumerate(copy_of(used, used.output)) if n < 20])
    assert "published decisions are gone" in used.serve().ready().log


def test_brokers_that_begin_to_give_topics_ids_have_replaced_nothing(used):
    manifests = {r["partition"]: r for r in copy_of(used, used.state) if r["key"] == b"manifest"}
    for record in manifests.values():
        record["value"] = re.sub(rb'"topic_id":"[^"]+"', b'"topic_id":"None"', record["value"])
    used.send_raw(manifests.values(), used.state)
    used.send(used.events(50))
    used.serve()
    used.judge()
    assert (
        b'"None"'
        not in [r for r in copy_of(used, used.state) if r["key"] == b"manifest"][-1]["value"]
    )


def test_another_program_in_our_group_is_named_as_the_cause(world):
    world.create(world.input)
    with closing(world.consumer(**{"group.id": world.group})) as other:
        other.subscribe([world.input])
        wait_until(lambda: other.poll(0.05) or other.assignment())
        assert (
            f"another program is using the consumer group {world.group}" in world.serve().refusal()
        )
