"""Faults overlap: the next begins before the service has recovered, unless it needs a flow."""

import random
import time
from collections import Counter
from contextlib import suppress

from confluent_kafka import KafkaException, TopicPartition

from tests.soak.cluster import PATIENCE, freeze, whole_topics
from tests.support.relay import Api, Relay
from tests.support.world import wait_until

WEIGHTS = {
    "kill_instance": 7,
    "freeze_instance": 4,
    "stop_instance": 14,
    "add_instance": 14,
    "kill_leader": 5,
    "freeze_broker": 5,
    "restart_broker": 2,
    "add_partition": 3,
    "cut_connections": 8,
    "delay_request": 14,
    "repeat_request": 8,
    "lose_answer": 8,
    "slow_link": 4,
    "quota": 4,
}
# Commits three times as often: a late one does the most harm.
_REQUESTS = [api for api in Api if api != Api.FETCH] + [Api.END_TXN] * 2


class Faults:
    def __init__(self, world, brokers, relays, seed):
        self.world, self.brokers, self.relays = world, brokers, relays
        self.random, self.watcher = random.Random(seed), world.consumer()
        self.instances, self.recoveries, self.own_exits, self.caught = [], [], [], Counter()
        self.supervise()

    def serve(self):
        servers = ",".join(relay.address for relay in self.relays)
        fast_path = self.random.random() < 0.8
        self.instances.append(self.world.serve(bootstrap_servers=servers, fast_path=fast_path))

    def supervise(self):
        for instance in self.instances.copy():
            if instance.process.poll() is not None:
                self.own_exits.append(instance.log.splitlines()[-1:])
                print(f"an instance ended itself: {self.own_exits[-1]}", flush=True)
                self.instances.remove(instance)
        while len(self.instances) < 2:
            self.serve()

    def _visible_past(self, offsets):
        self.supervise()
        time.sleep(0.2)
        latest = [TopicPartition(self.world.output, n, -1) for n in range(4)]
        try:
            found = self.watcher.offsets_for_times(latest, 5)
            if errors := [at.error for at in found if at.error]:
                raise KafkaException(errors[0])
        except KafkaException:
            # It reads no records, so it would not learn of a new leader for five minutes.
            self.watcher.close()
            self.watcher = self.world.consumer()
            return False
        now = {at.partition: at.offset for at in found}
        return all(now[n] > offsets.get(n, -1) for n in now) and now

    def wait_for_flow(self):
        """Until every output partition shows new committed decisions, well past any in flight."""
        before = wait_until(lambda: self._visible_past({}), PATIENCE)
        wait_until(lambda: self._visible_past({n: at + 1000 for n, at in before.items()}), PATIENCE)

    def kill_instance(self):
        self.wait_for_flow()
        victim = max(self.instances, key=lambda instance: len(instance.partitions()))
        self.instances.remove(victim)
        victim.kill()
        started = time.monotonic()
        self.wait_for_flow()
        self.recoveries.append(time.monotonic() - started)

    def freeze_instance(self):
        freeze(self.random.choice(self.instances).process, self.random.uniform(11, 15))

    def stop_instance(self):
        victim = self.instances.pop(self.random.randrange(len(self.instances)))
        victim.process.terminate()
        victim.process.wait(PATIENCE)

    def add_instance(self):
        if len(self.instances) > 2:
            self.stop_instance()
        self.serve()

    def kill_leader(self):
        topic = self.random.choice([self.world.output, self.world.state])
        partitions = whole_topics(self.world.admin)[topic].partitions
        leader = self.brokers[partitions[self.random.randrange(4)].leader]
        leader.kill()
        leader.start()

    def freeze_broker(self):
        whole_topics(self.world.admin)
        freeze(self.random.choice(self.brokers).process, self.random.uniform(1, 11))

    def restart_broker(self):
        whole_topics(self.world.admin)
        broker = self.random.choice(self.brokers)
        broker.process.terminate()
        broker.process.wait(PATIENCE)
        broker.start()

    def add_partition(self):
        size = len(whole_topics(self.world.admin)[self.world.input].partitions)
        self.world.grow(self.world.input, size + 1)

    def cut_connections(self):
        for relay in self.random.sample(self.relays, self.random.randint(1, 3)):
            relay.cut()

    def _catch(self, how):
        """One kind of request, at whichever brokers it goes to."""
        api = self.random.choice(_REQUESTS)
        catches = [how(relay, api) for relay in self.relays]
        if api == Api.INIT_PRODUCER_ID:
            self.add_instance()
        wait_until(lambda: self.supervise() or any(it.done.is_set() for it in catches), PATIENCE)
        self._heal()
        self.caught[api.name] += 1
        return [catch for catch in catches if catch.request]

    def _deliver_within_a_later_transaction(self, catches):
        def deliver():
            with suppress(IndexError, OSError):  # another relay was first; or a broker hung up
                while True:
                    catches.pop().deliver()

        time.sleep(self.random.choice([0, 0, 0.3, 2]))
        after = [relay.after(Api.PRODUCE, deliver, b'"discovery"') for relay in self.relays]
        wait_until(lambda: self.supervise() or any(it.done.is_set() for it in after), PATIENCE)
        self._heal()

    def _heal(self):
        for relay in self.relays:
            relay.heal()

    def delay_request(self):
        self._deliver_within_a_later_transaction(self._catch(Relay.hold))

    def repeat_request(self):
        self._deliver_within_a_later_transaction(self._catch(Relay.copy))

    def lose_answer(self):
        self._catch(Relay.lose_answer)

    def slow_link(self):
        for relay in self.relays:
            relay.slow(self.random.uniform(1e5, 4e5), self.random.uniform(0, 0.1))
        time.sleep(self.random.uniform(5, 15))
        self._heal()

    def quota(self):
        """Below what the feed needs, and held until decisions have been committed under it."""
        self.world.limit_producing(self.random.uniform(1e5, 2.5e5))
        time.sleep(self.random.uniform(5, 12))
        self.wait_for_flow()
        self.world.limit_producing(None)
