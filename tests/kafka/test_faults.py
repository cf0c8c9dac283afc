"""Processes and brokers that die, freeze and come back."""

import signal
import socket

import pytest

from fdrstream.demo.broker import free_port
from tests.support.world import World, wait_until


def shared_by(services):
    shares = [service.partitions() for service in services]
    return all(shares) and sorted(n for share in shares for n in share) == [0, 1, 2, 3]


def decides_more(service):
    before = service.metric("events_total", outcome="decided")
    wait_until(lambda: service.metric("events_total", outcome="decided") > before)


@pytest.mark.parametrize("step", ["begin", "decide", "checkpoint", "offsets", "commit", "metrics"])
def test_sigkill_after_each_step_of_a_transaction_changes_no_decision(world, step):
    with world.load(partitioner="consistent"):  # so that rerouted events are in flight too
        assert world.serve(fault=f"kill:after:{step}").process.wait(60) == -signal.SIGKILL
    world.serve()
    world.judge()


def test_sigkill_during_a_restore_changes_no_decision(world):
    world.send(world.events(500))
    first = world.serve()
    world.judge()
    first.stop()
    world.send(world.events(500))
    assert world.serve(fault="kill:after:restore").process.wait(60) == -signal.SIGKILL
    world.serve()
    world.judge()


@pytest.mark.parametrize("fault", ["raise:after:offsets", "raise:after:commit"])
def test_a_failed_commit_is_settled_by_what_kafka_holds(world, fault):
    """In the first the offsets must not leak into the next commit; the second did go through."""
    with world.load():
        service = world.serve(fault=fault)
        wait_until(lambda: service.metric("failed_transactions_total") >= 1)
        decides_more(service)
    world.judge()
    counted, sent = service.metric("events_total", outcome="decided"), len(world.sent)
    assert counted <= sent
    wait_until(lambda: service.metric("stream_tests") == sent)


@pytest.mark.parametrize("moment", ["before:begin", "after:checkpoint", "after:offsets"])
def test_a_frozen_instance_cannot_commit_once_another_owns_its_partitions(world, moment):
    """Frozen before it begins, it has no transaction to time out: only its generation stops it."""
    with world.load():
        zombie = world.serve(fault=f"freeze:{moment}")
        zombie.wait_until_frozen()
        heir = world.serve()
        wait_until(lambda: shared_by([heir]))
        decides_more(heir)
        zombie.thaw()
        wait_until(lambda: shared_by([zombie, heir]))
        decides_more(zombie)
    world.judge()
    assert zombie.metric("failed_transactions_total") >= 1


def test_partitions_that_leave_and_come_back_resume_where_the_other_owner_stopped(world):
    with world.load(partitioner="consistent"):
        stayer = world.serve().ready()
        for leave in "stop", "kill":
            visitor = world.serve()
            wait_until(lambda: shared_by([stayer, visitor]))  # noqa: B023
            decides_more(visitor)
            series = [
                {s.labels["stream"] for s in i.samples("stream_tests")} for i in (stayer, visitor)
            ]
            assert series[1]
            assert not series[0] & series[1]
            getattr(visitor, leave)()
            wait_until(lambda: shared_by([stayer]))
    world.judge()


def test_four_cold_starts_at_once_share_the_work(world):
    services = [world.serve() for _ in range(4)]
    wait_until(lambda: shared_by(services))
    world.send(world.events(3000), world.producer(partitioner="consistent"))
    world.judge()


def test_a_start_that_meets_a_dead_broker_keeps_trying_and_then_names_the_cause(
    start_broker, tmp_path
):
    """To clients, a dead broker that the cluster still lists is an address that refuses."""
    with socket.socket() as refusing:
        refusing.bind(("127.0.0.1", 0))
        entrance, listed = f"127.0.0.1:{free_port()}", f"127.0.0.1:{refusing.getsockname()[1]}"

        def misdirect(broker):
            broker.properties["listeners"] += f",ASTRAY://{entrance}"
            broker.properties |= {
                "advertised.listeners": f"PLAINTEXT://{broker.address},ASTRAY://{listed}",
                "listener.security.protocol.map": ",".join(
                    f"{name}:PLAINTEXT" for name in ("PLAINTEXT", "CONTROLLER", "ASTRAY")
                ),
            }

        broker = start_broker(misdirect)
        with World(broker.address, tmp_path) as world:
            service = world.serve(bootstrap_servers=entrance, stall_timeout_ms=16_000)
            assert "ECONNREFUSED" in service.refusal()
            assert service.log.count("starting again") > 3
        broker.kill()


@pytest.fixture
def own_broker(start_broker, tmp_path):
    # A frozen broker must not find itself fenced on waking, which can lose markers too.
    patient_controller = {"broker.session.timeout.ms": "60000"}
    broker = start_broker(lambda broker: broker.properties.update(patient_controller))
    with World(broker.address, tmp_path) as world:
        yield broker, world
    broker.kill()


def test_a_broker_that_restarts_or_stops_answering_loses_nothing(own_broker):
    broker, world = own_broker
    with world.load():
        # Held in mid-transaction, as a sole broker drops the markers of a commit that meets
        # its shutdown. test_hanging_transactions.py covers that.
        patient = world.serve(fault="freeze:after:checkpoint")
        patient.wait_until_frozen()
    broker.process.terminate()
    broker.process.wait()
    patient.thaw()
    wait_until(lambda: patient.metric("failed_transactions_total"))
    broker.start()
    with world.load():  # a new producer, as librdkafka can miss the return of a sole broker
        decides_more(patient)
        broker.process.send_signal(signal.SIGSTOP)
        wait_until(lambda: patient.get("/readyz")[0] == 503, seconds=15)
        broker.process.send_signal(signal.SIGCONT)
        decides_more(patient)
    world.judge()
    patient.stop()

    impatient = world.serve(stall_timeout_ms=5000).ready()
    broker.process.send_signal(signal.SIGSTOP)
    assert "no progress for 5 s" in impatient.refusal()
    broker.process.send_signal(signal.SIGCONT)
    world.send(world.events(100))
    world.serve()
    world.judge()
