"""Three brokers, each behind a relay that only the service goes through."""

import signal
import time

from confluent_kafka import KafkaException

from fdrstream.demo.broker import LocalBroker
from tests.support.relay import Relay
from tests.support.world import wait_until

PATIENCE = 300  # seconds, for anything: the machine may be busy
REPLICATED = {
    "offsets.topic.replication.factor": "3",
    "transaction.state.log.replication.factor": "3",
    "transaction.state.log.min.isr": "2",
    "min.insync.replicas": "2",
    "group.initial.rebalance.delay.ms": "3000",  # Kafka's default
}


def start_cluster(directory, stack):
    brokers = [LocalBroker(directory / f"broker-{n}", REPLICATED) for n in range(3)]
    relays = [stack.enter_context(Relay()) for _ in brokers]
    voters = ",".join(f"{n}@127.0.0.1:{broker.controller_port}" for n, broker in enumerate(brokers))
    for number, broker in enumerate(brokers):
        broker.cluster_id = brokers[0].cluster_id
        broker.properties |= {"node.id": str(number), "controller.quorum.voters": voters}
        relays[number].stand_before(broker)
        broker.launch()
        stack.callback(broker.kill)
    for broker in brokers:
        broker.wait_until_started()
    return brokers, relays


def whole_topics(admin):
    """Waits until every replica is in sync: Kafka promises nothing when two brokers are away."""

    def look():
        try:
            topics = admin.list_topics(timeout=10).topics
        except KafkaException:
            return None
        partitions = [it for topic in topics.values() for it in topic.partitions.values()]
        if all(len(it.isrs) == 3 and it.leader >= 0 for it in partitions):
            return topics
        time.sleep(0.5)
        return None

    return wait_until(look, PATIENCE)


def freeze(process, seconds):
    process.send_signal(signal.SIGSTOP)
    time.sleep(seconds)
    process.send_signal(signal.SIGCONT)
