"""Operators' mistakes: the service goes on correctly, or refuses and says why."""

import json
import signal
import time

import pytest
from confluent_kafka import ConsumerGroupTopicPartitions, TopicPartition

from tests.support.world import done, wait_until


@pytest.fixture
def used(world):
    """A group that has decided some events and is now stopped, with more waiting."""
    world.send(world.events(400), world.producer(partitioner="consistent"))
    service = world.serve()
    world.judge()
    service.stop()
    world.send(world.events(200), world.producer(partitioner="consistent"))
    return world


def latest_state(world, prefix):
    return [m for m in world.read(world.state) if m.key().startswith(prefix)][-1]


def overwrite(world, record, value):
    world.send_raw(
        [{"key": record.key(), "value": value, "partition": record.partition()}], world.state
    )


@pytest.mark.parametrize("offset", [0, 100_000, None], ids=["rewound", "forwarded", "expired"])
def test_group_offsets_do_not_decide_what_is_read(used, offset):
    if offset is None:
        done(used.admin.delete_consumer_groups([used.group]))
    else:
        moved = [
            TopicPartition(t, n, offset) for t in (used.input, used.repartition) for n in range(4)
        ]
        done(
            used.admin.alter_consumer_group_offsets(
                [ConsumerGroupTopicPartitions(used.group, moved)]
            )
        )
    used.serve()
    used.judge()


@pytest.mark.parametrize("loss", ["deleted before they were read", "deleted and created again"])
def test_lost_input_is_refused_until_it_is_accepted(used, loss):
    if "again" in loss:
        used.delete(used.input)
    else:
        used.expire(used.input)
    del used.sent[400:]
    used.send(used.events(600))
    refusal = used.serve().refusal()
    assert loss in refusal
    assert "--accept-input-loss" in refusal
    accepting = used.serve("--accept-input-loss")
    used.judge()
    accepting.stop()
    assert loss in accepting.log
    used.serve().ready()


def test_input_that_expires_under_a_running_service_stops_it(world):
    service = world.serve(session_timeout_ms=20_000).ready()
    service.process.send_signal(signal.SIGSTOP)
    time.sleep(1)  # for its last fetch to come back empty
    world.send(world.events(100))
    world.expire(world.input)
    service.thaw()
    assert "deleted before they were read" in service.refusal()


def test_expiry_of_input_that_was_read_is_no_loss(world):
    world.send(world.events(100), producer := world.open_transaction())
    producer.commit_transaction(30)
    service = world.serve()
    world.judge()
    service.stop()
    world.expire(world.input)
    world.send(world.events(100))
    world.serve()
    world.judge()


def test_a_lost_state_topic_is_refused_whatever_else_is_gone(used):
    used.delete(used.state)
    assert f"{used.state} is gone" in used.serve().refusal()
    used.create(used.state, cleanup_policy="compact")
    assert "has lost records" in used.serve().refusal()
    used.delete(used.state, used.repartition)
    assert "has offsets" in used.serve().refusal()
    done(used.admin.delete_consumer_groups([used.group]))
    refusal = used.serve().refusal()
    assert f"{used.output} has decisions" in refusal
    assert "new kafka.group and a new kafka.output_topic" in refusal
    assert len(used.decisions()) == 400

    used.group, used.output = f"{used.group}-2", f"{used.output}-2"
    used.repartition = f"{used.group}.repartition"
    used.serve(group=used.group, output_topic=used.output)
    used.judge()


def test_a_state_topic_deleted_under_a_running_service_stops_it(world):
    service = world.serve().ready()
    world.delete(world.state)
    assert "is gone" in service.refusal()


def test_topics_with_the_wrong_cleanup_policy_are_refused(used):
    for topic, wrong, right in (
        (used.state, "compact,delete", "compact"),
        (used.output, "compact", "delete"),
    ):
        used.configure(topic, "cleanup.policy", wrong)
        assert f"Set cleanup.policy={right}" in used.serve().refusal()
        used.configure(topic, "cleanup.policy", right)
    used.serve()
    used.judge()


def test_a_resized_state_topic_is_refused_until_its_homes_are_pinned(used):
    for topic in used.state, used.repartition:
        used.grow(topic, 6)
        assert "kafka.home_partitions = 4" in used.serve().refusal()
    used.serve(home_partitions=4)
    used.judge()


def test_damaged_state_is_refused_and_left_as_it_is(used):
    stream, manifest = latest_state(used, b"stream/"), latest_state(used, b"manifest")
    for record, value, message in (
        (stream, json.dumps(json.loads(stream.value()) | {"version": 2}), "format version 2"),
        (manifest, json.dumps({"version": 99}), "format version 99"),
        (stream, b"\xff\x00", "unknown format"),
        (stream, None, "has lost records"),
    ):
        overwrite(used, record, value)
        assert message in used.serve().refusal()
        overwrite(used, record, record.value())
    used.serve()
    used.judge()


def test_a_size_limit_lowered_under_a_running_service_is_picked_up(world):
    service = world.serve().ready()
    world.configure(world.output, "max.message.bytes", "5000")
    world.send(world.events(3000))
    world.judge()
    wait_until(lambda: service.metric("failed_transactions_total") >= 1)
