"""`make soak`: random faults on three brokers and several instances, then the usual judge."""

import argparse
import random
import shutil
import signal
import statistics
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

from confluent_kafka import KafkaException, TopicPartition

from fdrstream.demo.broker import LocalBroker
from tests.support.oracle import judge
from tests.support.world import World, wait_until

REPLICATED = {
    "offsets.topic.replication.factor": "3",
    "transaction.state.log.replication.factor": "3",
    "transaction.state.log.min.isr": "2",
    "min.insync.replicas": "2",
    "group.initial.rebalance.delay.ms": "3000",  # Kafka's default
}
EVENTS_PER_SECOND = 2000
FAULTS = {
    "kill_instance": 12,
    "freeze_instance": 6,
    "kill_leader": 8,
    "freeze_broker": 8,
    "restart_broker": 4,
    "stop_instance": 30,
    "add_instance": 24,
    "add_partition": 8,
}


def start_cluster(directory, stack):
    brokers = [LocalBroker(directory / f"broker-{n}", REPLICATED) for n in range(3)]
    voters = ",".join(f"{n}@127.0.0.1:{broker.controller_port}" for n, broker in enumerate(brokers))
    for number, broker in enumerate(brokers):
        broker.cluster_id = brokers[0].cluster_id
        broker.properties |= {"node.id": str(number), "controller.quorum.voters": voters}
        broker.launch()
        stack.callback(broker.kill)
    for broker in brokers:
        broker.wait_until_started()
    return brokers


class Soak:
    """Faults overlap: only after a kill is there a wait, to time the recovery."""

    def __init__(self, world, brokers, seed):
        self.world, self.brokers, self.random = world, brokers, random.Random(seed)
        self.instances, self.recoveries, self.own_exits = [world.serve(), world.serve()], [], []
        self.watcher = world.consumer()

    def supervise(self):
        for instance in self.instances.copy():
            if instance.process.poll() is not None:
                self.own_exits.append((instance.process.returncode, instance.log[-300:]))
                self.instances.remove(instance)
        while len(self.instances) < 2:
            self.instances.append(self.world.serve())

    def visible_past(self, offsets):
        self.supervise()
        latest = [TopicPartition(self.world.output, n, -1) for n in range(4)]
        try:
            found = self.watcher.offsets_for_times(latest, 5)
            if errors := [at.error for at in found if at.error]:
                raise KafkaException(errors[0])
        except KafkaException as error:
            print(f"the watcher: {error}", flush=True)
            # It reads no records, so it would not learn of a new leader for five minutes.
            self.watcher.close()
            self.watcher = self.world.consumer()
            return False
        now = {at.partition: at.offset for at in found}
        return all(now[n] > offsets.get(n, -1) for n in now) and now

    def wait_for_flow(self):
        """Until every output partition shows new committed decisions, well past any in flight."""
        before = wait_until(lambda: self.visible_past({}), 180)
        wait_until(lambda: self.visible_past({n: at + 1000 for n, at in before.items()}), 180)

    def take_instance(self):
        return self.instances.pop(self.random.randrange(len(self.instances)))

    def kill_instance(self):
        self.wait_for_flow()
        victim = max(self.instances, key=lambda instance: len(instance.partitions()))
        self.instances.remove(victim)
        victim.kill()
        started = time.monotonic()
        self.wait_for_flow()
        self.recoveries.append(time.monotonic() - started)

    def stop_instance(self):
        victim = self.take_instance()
        victim.process.terminate()
        victim.process.wait()

    def add_instance(self):
        if len(self.instances) > 2:
            self.stop_instance()
        self.instances.append(self.world.serve())

    def freeze(self, process, seconds):
        process.send_signal(signal.SIGSTOP)
        time.sleep(seconds)
        process.send_signal(signal.SIGCONT)

    def freeze_instance(self):
        self.freeze(self.random.choice(self.instances).process, self.random.uniform(11, 15))

    def freeze_broker(self):
        self.freeze(self.random.choice(self.brokers).process, self.random.uniform(1, 11))

    def kill_leader(self):
        topic = self.random.choice([self.world.output, self.world.state])
        partitions = self.world.admin.list_topics(topic, 60).topics[topic].partitions
        leader = self.brokers[partitions[self.random.randrange(4)].leader]
        leader.kill()
        leader.start()

    def restart_broker(self):
        broker = self.random.choice(self.brokers)
        broker.process.terminate()
        broker.process.wait()
        broker.start()

    def add_partition(self):
        self.world.grow(self.world.input, len(self.world.partitions(self.world.input)) + 1)


def feed(world, stop, at_least):
    """Each stream keeps to one of the first four partitions, mostly not its home."""
    producer = world.producer()

    def place(event):
        return {"partition": int(event["stream"].split("-")[1]) % 4}

    due = time.monotonic()
    while not stop.is_set() or len(world.sent) < at_least:
        events = world.events(EVENTS_PER_SECOND // 4, streams=500)
        for event in events[::2]:
            event["id"] = event["metadata"]
        world.send(events, producer, place)
        stop.wait(max(0, (due := due + 0.25) - time.monotonic()))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--faults", type=int, default=100)
    parser.add_argument("--events", type=int, default=1_000_000, help="at least")
    args, started = parser.parse_args(), time.monotonic()
    directory = Path(tempfile.mkdtemp(prefix="fdrstream-soak-"))
    print(f"logs and data are in {directory}, which is kept if the soak fails")
    with ExitStack() as stack:
        brokers = start_cluster(directory, stack)
        world = World(",".join(broker.address for broker in brokers), directory, timeouts_ms=None)
        stack.callback(lambda: [service.kill() for service in world.services])
        world.create(world.input, replicas=3)
        soak, stop = Soak(world, brokers, args.seed), threading.Event()
        soak.instances[0].ready()
        feeding = stack.enter_context(ThreadPoolExecutor(1)).submit(feed, world, stop, args.events)
        stack.callback(stop.set)
        plan = soak.random.choices(list(FAULTS), list(FAULTS.values()), k=args.faults)
        for number, fault in enumerate(plan, 1):
            print(f"{time.monotonic() - started:5.0f} s  fault {number}: {fault}", flush=True)
            getattr(soak, fault)()
            soak.supervise()
            time.sleep(soak.random.uniform(0.5, 2.5))
        soak.wait_for_flow()
        stop.set()
        feeding.result()
        wait_until(lambda: soak.supervise() or world.drained(), 300)
        judge(world.sent, world.decisions(len(world.sent)))
        audit = world.run("audit")
        assert audit.returncode == 0, audit.stdout + audit.stderr
        assert world.dead_letters() == []
        restarts = sum(service.log.count("starting again") for service in world.services)
    median, worst = statistics.median(soak.recoveries), max(soak.recoveries)
    print(f"\n{dict(Counter(plan))}\n{audit.stdout}", end="")
    print(f"{len(world.sent):,} events, each decided once, in order")
    print(f"{restarts} sessions ended early; instances that ended themselves: {soak.own_exits}")
    print(f"flow after a kill: median {median:.1f} s, worst {worst:.1f} s")
    assert worst < 30
    shutil.rmtree(directory)


if __name__ == "__main__":
    main()
