"""`repair`, on transactions that really hang."""

import subprocess
import sys
from contextlib import closing

import pytest
from confluent_kafka import TopicPartition
from kafka import KafkaAdminClient

from tests.support.lost_markers import TwoBrokers
from tests.support.world import wait_until

KILLED_AFTER_ONE_MARKER = """
import os
from fdrstream.cli.main import main
from fdrstream.kafka_io.open_transactions import TransactionAdmin as Admin
Admin.end = lambda *given, end=Admin.end, **how: end(*given, **how) or os.kill(os.getpid(), 9)
main(["repair", "--apply"])
"""


@pytest.fixture(scope="module")
def cluster(start_broker, tmp_path_factory):
    brokers = TwoBrokers(start_broker, tmp_path_factory.mktemp("cluster"))
    yield brokers
    brokers.kill()


def latest_transactions(world):
    with KafkaAdminClient(bootstrap_servers=world.kafka["bootstrap_servers"]) as admin:
        [listed] = admin.list_transactions([1]).values()
    return {
        it.transactional_id: it.state.value
        for it in listed
        if it.transactional_id.startswith(world.group)
    }


def start_again_as(world, name):
    """As a new session does. It aborts what is open, and Kafka forgets the last outcome."""
    world.producer(transactional_id=name).init_transactions(60)


def repair_and_go_on(world, deed, topics):
    before = world.run("repair")
    named = {line.split()[0] for line in before.stdout.splitlines() if f"would {deed}" in line}
    assert named == set(topics), before.stdout + before.stderr
    if len(topics) > 1:
        command = [sys.executable, "-c", KILLED_AFTER_ONE_MARKER]
        assert subprocess.run(command, env=world.environment()).returncode == -9
    done = world.run("repair", "--apply")
    assert done.stdout.count(f": {deed}") == max(1, before.stdout.count("would") - 1), done
    assert (done.returncode, done.stdout[-9:]) == (0, "0 faults\n"), done.stdout + done.stderr
    world.serve()
    world.send(world.events(50))
    world.judge()
    return before.stdout


def test_an_aborted_transaction_is_aborted_everywhere_and_done_again(cluster, tmp_path):
    with cluster.world(tmp_path, "output", "repartition", "state", "offsets") as world:
        cluster.interrupt(world).kill()
        [name] = latest_transactions(world)
        start_again_as(world, name)
        cluster.bring_back(world)
        topics = world.output, world.repartition, world.state, "__consumer_offsets"
        repair_and_go_on(world, "abort", topics)


@pytest.mark.parametrize(
    ("away", "forgotten"),
    [(["output"], False), (["output"], True), (["repartition"], True), (["state", "output"], True)],
    ids=str,
)
def test_a_committed_transaction_is_committed_everywhere(cluster, tmp_path, away, forgotten):
    """An abort would lose tests, or the state that counts them."""
    with cluster.world(tmp_path, *away) as world:
        service = cluster.interrupt(world, "freeze:before:commit kill:after:commit")
        service.thaw()
        service.process.wait(60)
        [name] = latest_transactions(world)
        wait_until(lambda: latest_transactions(world)[name] == "CompleteCommit")
        if forgotten:
            start_again_as(world, name)
        cluster.bring_back(world)
        wait_until(lambda: not world.members())
        said = repair_and_go_on(world, "commit", [getattr(world, kind) for kind in away])
        assert ("the rest of it was committed" in said) == forgotten


def test_work_that_was_done_again_is_not_committed_twice(cluster, tmp_path):
    """The service runs on, so its state passes the records that hang."""
    with cluster.world(tmp_path, "output", "repartition") as world:
        cluster.interrupt(world).kill()
        [name] = latest_transactions(world)
        start_again_as(world, name)
        cluster.bring_back(world)
        service = world.serve()
        wait_until(lambda: service.metric("events_total", outcome="rerouted"))
        repair_and_go_on(world, "abort", [world.output, world.repartition])


def test_another_programs_transaction_is_ended_only_where_it_holds_this_group(cluster, tmp_path):
    with (
        cluster.world(tmp_path, "offsets", "input") as world,
        cluster.world(tmp_path, "offsets") as neighbour,
        closing(world.consumer(**{"group.id": world.group})) as outsider,
    ):
        foreign = world.open_transaction()
        world.send_raw([{"key": "a", "value": '{"p_value": 0.5}'}], producer=foreign)
        offsets = [TopicPartition(world.repartition, 0, 0)]
        foreign.send_offsets_to_transaction(offsets, outsider.consumer_group_metadata(), 30)
        cluster.second.process.terminate()
        cluster.second.process.wait()
        foreign.abort_transaction(30)
        cluster.bring_back(world)
        assert neighbour.run("repair").stdout == "no transaction hangs\n"
        repair_and_go_on(world, "abort", [world.input, "__consumer_offsets"])
