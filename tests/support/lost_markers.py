"""Two brokers. Kafka skips the marker of a partition on the second while that one is away."""

import signal
import sys

from confluent_kafka.admin import NewTopic

from fdrstream.demo.broker import free_port
from fdrstream.kafka_io.open_transactions import java_hash
from fdrstream.kafka_io.partitioning import Placement
from tests.support.world import World, done, wait_until

_OFFSETS_ON = [1, 1, 2]
_WITH_FAULTS = """
import os, signal, sys
from tests.support.faults import STEPS, inject, main

def arm(*_):  # for the very next transaction
    STEPS.update({step: (owner, name, 1) for step, (owner, name, _) in STEPS.items()})
    for fault in sys.argv[1].split():
        inject(*fault.split(":"))
    os.write(2, b"armed\\n")

signal.signal(signal.SIGUSR1, arm)
main(sys.argv[2:])
"""


class TwoBrokers:
    """The first has the controller and the transaction coordinator."""

    def __init__(self, start_broker, directory, configure=lambda broker: None):
        def configure_first(first):
            first.properties["offsets.topic.num.partitions"] = str(len(_OFFSETS_ON))
            configure(first)

        def join(second):
            configure_first(second)
            second.cluster_id = self.first.cluster_id
            second.properties |= {
                "node.id": "2",
                "process.roles": "broker",
                "listeners": f"PLAINTEXT://{second.address}",
                "controller.quorum.voters": self.first.properties["controller.quorum.voters"],
                "broker.heartbeat.interval.ms": "200",
            }

        self.first = start_broker(configure_first)
        world = World(self.first.address, directory)
        world.open_transaction()  # so that Kafka creates the coordinator's topic now
        self.second = start_broker(join)
        placing = [[broker] for broker in _OFFSETS_ON]
        compact = {"cleanup.policy": "compact"}
        offsets = NewTopic("__consumer_offsets", 3, replica_assignment=placing, config=compact)
        done(world.admin.create_topics([offsets]))

    def kill(self):
        self.second.kill()
        self.first.kill()

    def world(self, directory, *away):
        """With two homes. `away` names what is on the second broker, such as "output"."""
        while True:
            world = World(self.first.address, directory)
            if _OFFSETS_ON[java_hash(world.group) % len(_OFFSETS_ON)] == 1 + ("offsets" in away):
                break
        for kind in "state", "repartition", "input", "output", "dead":
            policy, size = "compact" if kind == "state" else "delete", 1 if kind == "input" else 2
            world.create(getattr(world, kind), size, 1, 1 + (kind in away), cleanup_policy=policy)
        return world

    def interrupt(self, world, faults="freeze:before:commit", rerouting=True, **settings):
        """Takes the second broker away from a frozen transaction that has decided a test."""
        port = free_port()
        command = [sys.executable, "-c", _WITH_FAULTS, faults, "serve", f"--http-port={port}"]
        settings = {"session_timeout_ms": 6000, "transaction_timeout_ms": 60_000} | settings
        service = world.launch(command, world.environment(**settings), port).ready()
        events = world.events(100)
        stays, travels = ([e for e in events if Placement(2)[e["stream"]] == n] for n in (0, 1))
        world.send(stays[:1])
        world.judge()
        service.process.send_signal(signal.SIGUSR1)
        wait_until(lambda: "armed" in service.log)
        world.send([stays[1], *travels[:rerouting]], world.producer(linger_ms=1000))
        service.wait_until_frozen()
        self.second.process.terminate()
        self.second.process.wait()
        return service

    def bring_back(self, world):
        self.second.start()

        def all_have_leaders():
            topics = world.admin.list_topics(timeout=30).topics.values()
            return all(it.leader > 0 for topic in topics for it in topic.partitions.values())

        wait_until(all_have_leaders)
