"""Kafka ends a transaction without writing its marker to a partition that has no leader.

The records then hang there, until that producer's next marker settles them, rightly or not.
"""

from contextlib import closing

import pytest
from confluent_kafka import TopicPartition

from tests.support.lost_markers import TwoBrokers
from tests.support.world import wait_until


def test_a_stuck_output_partition_is_reported_until_its_transaction_ends(world):
    service = world.serve(transaction_timeout_ms=1500).ready()
    hanging = world.open_transaction(timeout_ms=600_000)
    world.send_raw([{"value": "never committed", "partition": 2}], world.output, hanging)
    world.send(world.events(300))
    wait_until(lambda: service.metric("partition_stuck", topic=world.output, partition="2"))
    assert service.metric("partition_stuck") == 1
    assert "`fdrstream repair`" in service.log
    assert "partition 2, open since offset 0: left alone" in world.run("repair").stdout
    hanging.abort_transaction(30)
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
    brokers = TwoBrokers(start_broker, tmp_path_factory.mktemp("cluster"))
    yield brokers
    brokers.kill()


def test_decisions_that_hang_after_an_abort_are_not_committed_with_later_ones(cluster, tmp_path):
    with cluster.world(tmp_path, "output") as world:
        settings = {"session_timeout_ms": 3000, "transaction_timeout_ms": 5000}
        service = cluster.interrupt(world, "freeze:before:offsets", rerouting=False, **settings)
        wait_until(lambda: not world.members())
        service.thaw()
        wait_until(lambda: service.log.count("starting again"))
        cluster.bring_back(world)
        wait_until(world.drained)
        assert len(world.decisions()) == 1
        wait_until(lambda: "`fdrstream repair --apply`" in service.log)
        done = world.run("repair", "--apply")
        assert (done.returncode, ": aborted, as" in done.stdout) == (0, True), done
        world.judge()


def test_decisions_that_hang_after_a_commit_are_released_without_new_events(cluster, tmp_path):
    with cluster.world(tmp_path, "output") as world:
        service = cluster.interrupt(world, "freeze:before:commit", False, session_timeout_ms=30_000)
        service.thaw()
        wait_until(world.drained)
        cluster.bring_back(world)
        world.judge()
        assert service.metric("failed_transactions_total") == 0
