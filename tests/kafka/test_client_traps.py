"""Ways in which kafka-python and the broker break the textbook loop. See also test_faults.py."""

import threading
import time
from contextlib import closing

import kafka
import pytest
from confluent_kafka import TopicPartition

from fdrstream.kafka_io.admin import Admin
from fdrstream.kafka_io.batches import BrokerError, Committed, Outgoing
from fdrstream.kafka_io.consumers import GroupMember, LogReader
from fdrstream.kafka_io.producers import TransactionalWriter
from tests.support.world import wait_until


@pytest.fixture
def member(world):
    for topic in world.input, world.repartition, world.output:
        world.create(topic, partitions=1, max_message_bytes=10_000)
    with closing(GroupMember(world.settings(), homes=1)) as joined:
        yield joined, wait_until(lambda: joined.poll()[0])


def writer_for(world, **settings):
    return closing(TransactionalWriter(world.settings(**settings), {world.output: 10**6}, "writer"))


@pytest.mark.parametrize("fast_path", [True, False])
@pytest.mark.parametrize("fault", ["timed out", "refused"])
def test_a_commit_after_a_failed_send_raises(world, member, fault, fast_path):
    with writer_for(world, transaction_timeout_ms=1000, fast_path=fast_path) as writer:
        writer.begin()
        writer.send(Outgoing(world.output, 0, [b"key"], [b"first"]))
        writer.flush()
        time.sleep(2.5 if fault == "timed out" else 0)
        writer.send(
            Outgoing(world.output, 0, [b"key"], [b"x" * (1 if fault == "timed out" else 20_000)])
        )
        with pytest.raises(BrokerError, match="could not write records"):
            writer.commit({(world.input, 0): Committed(1, "")}, member[1])
    assert world.read(world.output) == []


def test_a_transaction_without_offsets_is_refused(world, member):
    with writer_for(world) as writer:
        writer.begin()
        with pytest.raises(ValueError, match="fence"):
            writer.commit({}, member[1])


def test_back_to_back_transactions_back_off_only_briefly(world, member, monkeypatch):
    naps, sleep = [], time.sleep

    def noting(seconds):
        if threading.current_thread().name.endswith("network-thread"):
            naps.append(seconds)
        sleep(seconds)

    with writer_for(world) as writer:
        monkeypatch.setattr(time, "sleep", noting)
        for offset in range(60):
            writer.begin()
            writer.send(Outgoing(world.output, 0, [None], [b"x"]))
            writer.commit({(world.input, 0): Committed(offset, "")}, member[1])
    assert len(world.read(world.output, 60)) == 60
    assert max(naps, default=0) <= 0.01


def test_committed_outlasts_its_timeout_to_wait_for_pending_offsets(world, member):
    outsider = world.consumer(**{"group.id": world.group})
    producer, waits = world.open_transaction(), []
    offsets = [TopicPartition(world.input, 0, 41)]
    producer.send_offsets_to_transaction(offsets, outsider.consumer_group_metadata(), 30)

    def commit_meanwhile():
        if not waits:
            waits.append(producer.commit_transaction(30))

    assert member[0].committed((world.input, 0), commit_meanwhile).offset == 41
    assert waits


def test_a_partition_that_is_assigned_again_is_read_from_where_we_say(world, member):
    group, at = member[0], (world.input, 0)
    world.send_raw([{"value": "x"}] * 10)
    group.resume({at: 0})
    wait_until(lambda: group.poll()[1].positions == {at: 10})
    world.create(world.state, partitions=1, cleanup_policy="compact")
    visitor = world.serve()
    wait_until(lambda: group.poll()[0] not in (None, member[1]))
    assert group.poll()[1] == ({}, {})
    group.resume({at: 4})
    [batch] = wait_until(lambda: group.poll()[1].batches)[at]
    assert batch.offsets == [4, 5, 6, 7, 8, 9]
    visitor.kill()


def test_a_group_that_does_not_settle_ends_the_session(world, member):
    """The first member keeps its heartbeat but never polls again, so no rebalance can end."""
    with closing(GroupMember(world.settings(session_timeout_ms=1000), homes=1)) as second:  # noqa: SIM117
        with pytest.raises(BrokerError, match="did not settle"):
            wait_until(lambda: second.poll()[0], seconds=10)


def test_an_emptied_abort_marker_does_not_block_a_compacted_topic(world):
    eager = {"segment_ms": 200, "delete_retention_ms": 500, "min_cleanable_dirty_ratio": 0}
    world.create(world.state, partitions=1, cleanup_policy="compact", **eager)
    world.send_raw(
        [{"key": "k", "value": "lost"}], world.state, dying := world.open_transaction(1000)
    )
    steady, at = world.producer(), (world.state, 0)

    def trips_the_library():
        world.send_raw([{"key": "k", "value": "kept"}], world.state, steady)
        servers = world.kafka["bootstrap_servers"]
        with kafka.KafkaConsumer(
            bootstrap_servers=servers, isolation_level="read_committed"
        ) as plain:
            plain.assign([kafka.TopicPartition(*at)])
            plain.seek_to_beginning()
            try:
                plain.poll(300), plain.poll(100)
            except RuntimeError:
                return True

    wait_until(trips_the_library)
    del dying
    for fast_path in True, False:
        settings = world.settings(fast_path=fast_path)
        with closing(Admin(settings)) as admin, closing(LogReader(settings)) as reader:
            batches = reader.read({at: 0}, admin.offsets([at], "end"))
            assert {value for batch in batches for value in batch.values} == {b"kept"}


def test_a_restore_reads_the_state_that_lies_behind_an_open_transaction(world):
    first = world.serve(partitions=1).ready()
    blocker = world.open_transaction()
    world.send_raw([{"key": "other", "value": "never committed"}], world.state, blocker)
    world.send(world.events(300))
    world.judge()
    first.stop()
    world.send(world.events(300))
    second = world.serve()
    wait_until(lambda: second.get("/healthz")[0] == 200)
    time.sleep(2)
    assert second.get("/readyz")[0] == 503
    blocker.abort_transaction(30)
    second.ready()
    world.judge()
