"""Kafka ends a transaction without writing its marker to a partition that has no leader.

The records then hang there, until that producer's next marker settles them, rightly or not.
"""

import re
from contextlib import closing, contextmanager

import kafka
import pytest
from confluent_kafka import TopicPartition
from kafka.admin import AbortTransactionSpec

from tests.support.world import World, wait_until


def follow_the_log(world, service):
    """Makes the requests of the `kafka-transactions.sh abort` command that was logged."""
    command = r"abort --topic (\S+) --partition (\d+) --start-offset (\d+)"
    topic, number, start = wait_until(lambda: re.search(command, service.log)).groups()
    at, servers = kafka.TopicPartition(topic, int(number)), world.kafka["bootstrap_servers"]
    with closing(kafka.KafkaAdminClient(bootstrap_servers=servers)) as admin:
        producers = admin.describe_producers([at])[at].active_producers
        [it] = [one for one in producers if one.current_transaction_start_offset == int(start)]
        epoch = max(it.coordinator_epoch, 0)
        admin.abort_transaction(AbortTransactionSpec(at, it.producer_id, it.producer_epoch, epoch))


def test_a_stuck_output_partition_is_reported_with_a_way_out_that_works(world):
    service = world.serve(transaction_timeout_ms=1500).ready()
    hanging = world.open_transaction(timeout_ms=600_000)
    world.send_raw([{"value": "never committed", "partition": 2}], world.output, hanging)
    world.send(world.events(300))
    wait_until(lambda: service.metric("partition_stuck", topic=world.output, partition="2"))
    assert service.metric("partition_stuck") == 1
    follow_the_log(world, service)
    world.judge()
    wait_until(lambda: service.metric("partition_stuck") == 0)


def test_offsets_that_stay_pending_are_reported_with_a_way_out(world):
    first = world.serve().ready()
    world.send(world.events(100))
    world.judge()
    first.stop()
    hanging = world.open_transaction(timeout_ms=600_000)
    with closing(world.consumer(**{"group.id": world.group})) as outsider:
        offsets = [TopicPartition(world.repartition, 0, 0)]
        hanging.send_offsets_to_transaction(offsets, outsider.consumer_group_metadata(), 30)
    world.send(world.events(100))
    second = world.serve(transaction_timeout_ms=1500)
    wait_until(lambda: "`fdrstream repair --apply`" in second.log)
    assert second.get("/readyz")[0] == 503
    hanging.abort_transaction(30)
    world.judge()


@pytest.fixture(scope="module")
def cluster(start_broker, tmp_path_factory):
    """The first broker has the controller and the coordinators. The second can be taken away."""
    first = start_broker()
    with World(first.address, tmp_path_factory.mktemp("alone")) as alone:
        alone.serve().ready()  # so that Kafka creates its own topics now

    def join(second):
        second.cluster_id = first.cluster_id
        second.properties |= {
            "node.id": "2",
            "process.roles": "broker",
            "listeners": f"PLAINTEXT://{second.address}",
            "controller.quorum.voters": first.properties["controller.quorum.voters"],
            "broker.heartbeat.interval.ms": "200",
        }

    second = start_broker(join)
    yield first, second
    second.kill()
    first.kill()


@contextmanager
def output_away_after_a_write(cluster, directory, fault, **settings):
    """The body runs while a transaction that wrote to the output goes on without its leader."""
    first, second = cluster
    with World(first.address, directory) as world:
        world.create(world.state, 1, on_broker=1, cleanup_policy="compact")
        for topic in world.repartition, world.input, world.dead:
            world.create(topic, 1, on_broker=1)
        world.create(world.output, 1, on_broker=2)
        service = world.serve(fault=fault, **settings).ready()
        world.send(world.events(1))
        world.judge()
        world.send(world.events(1))
        service.wait_until_frozen()
        second.process.terminate()
        second.process.wait()
        yield world, service


def test_decisions_that_hang_after_an_abort_are_not_committed_with_later_ones(cluster, tmp_path):
    timeouts = {"session_timeout_ms": 3000, "transaction_timeout_ms": 5000}
    with output_away_after_a_write(cluster, tmp_path, "freeze:before:offsets", **timeouts) as made:
        world, service = made
        wait_until(lambda: not world.members())
        service.thaw()
        wait_until(lambda: service.log.count("ready:") >= 2)
        cluster[1].start()
        wait_until(world.drained)
        assert len(world.decisions()) == 1
        follow_the_log(world, service)
        world.judge()


def test_decisions_that_hang_after_a_commit_are_released_without_new_events(cluster, tmp_path):
    timeouts = {"session_timeout_ms": 30_000, "transaction_timeout_ms": 30_000}
    with output_away_after_a_write(cluster, tmp_path, "freeze:before:commit", **timeouts) as made:
        world, service = made
        service.thaw()
        wait_until(world.drained)
        cluster[1].start()
        world.judge()
        assert service.metric("failed_transactions_total") == 0
