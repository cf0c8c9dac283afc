"""Every request of a transaction, lost or repeated in every way, against one writer."""

from contextlib import closing, contextmanager, suppress

from confluent_kafka import TopicPartition

from fdrstream.kafka_io.batches import BrokerError, Committed, Outgoing
from fdrstream.kafka_io.consumers import GroupMember
from fdrstream.kafka_io.producers import TransactionalWriter
from tests.support.relay import Api, Relay
from tests.support.world import World, wait_until

REQUESTS = [
    Api.ADD_PARTITIONS_TO_TXN,
    Api.PRODUCE,
    Api.ADD_OFFSETS_TO_TXN,
    Api.TXN_OFFSET_COMMIT,
    Api.END_TXN,
]
# So that no timeout has a say, however busy the machine.
PATIENT = {"session_timeout_ms": 30_000, "transaction_timeout_ms": 30_000}


@contextmanager
def relayed_broker(start_broker, **options):
    with Relay() as relay:
        broker = start_broker(relay.stand_before, **options)
        yield broker, relay
        broker.kill()


@contextmanager
def relayed_world(broker, relay, directory):
    """The service goes through the relay, and the test's own clients do not."""
    with World(broker.address, directory) as world:
        world.kafka["bootstrap_servers"] = relay.address
        try:
            yield world
        finally:
            relay.heal()


class Script:
    """Writes numbered transactions of two halves, and knows what must be readable."""

    def __init__(self, world, membership, settings):
        self.world, self.committed = world, []
        self._membership, self._settings = membership, settings
        self._begun = self._offset = 0

    def writer(self, identity):
        limits = {self.world.output: 10**6}
        return closing(TransactionalWriter(self._settings, limits, self.world.group + identity))

    def first_half(self, writer):
        self._begun += 1
        writer.begin()
        writer.send(Outgoing(self.world.output, 0, [None], [b"%d first" % self._begun]))
        writer.flush()

    def second_half(self, writer):
        writer.send(Outgoing(self.world.output, 0, [None], [b"%d second" % self._begun]))
        writer.commit({(self.world.input, 0): Committed(self._begun, "")}, self._membership)
        self.committed += [b"%d first" % self._begun, b"%d second" % self._begun]
        self._offset = self._begun

    def whole(self, writer):
        self.first_half(writer)
        self.second_half(writer)

    def check(self):
        world = self.world
        read = world.read(world.output, len(self.committed), seconds=30)
        assert [message.value() for message in read] == self.committed
        with closing(world.consumer(**{"group.id": world.group})) as reader:
            assert reader.committed([TopicPartition(world.input, 0)], 30)[0].offset == self._offset
        return read


@contextmanager
def script(world, **settings):
    for topic in world.input, world.repartition, world.output:
        world.create(topic, partitions=1)
    settings = world.settings(**PATIENT, **settings)
    with closing(GroupMember(settings, homes=1)) as member:
        yield Script(world, wait_until(lambda: member.poll()[0]), settings)


def _deliver_again_and_again(run, writer, late):
    run.whole(writer)
    late.wait().deliver()  # between two transactions
    for _ in range(2):  # in the middle of the next, and of the one after
        run.first_half(writer)
        late.deliver()
        run.second_half(writer)


def check_every_late_copy(world, relay, epoch_per_commit, **settings):
    with script(world, **settings) as run:
        with run.writer("") as writer:
            for catch in relay.hold, relay.lose_answer, *[relay.copy] * epoch_per_commit:
                for api in REQUESTS:
                    _deliver_again_and_again(run, writer, catch(api))
        # Without an epoch per commit, a copy that its client cannot know of may fail a whole
        # transaction, and such a copy of a commit cannot be fenced at all.
        for api in [] if epoch_per_commit else REQUESTS[:-1]:
            with run.writer(api.name) as writer, suppress(BrokerError):
                _deliver_again_and_again(run, writer, relay.copy(api))
        with run.writer("") as writer:
            run.whole(writer)
        # No marker stands between a transaction's halves.
        offsets = [message.offset() for message in run.check()]
        assert [first + 1 for first in offsets[::2]] == offsets[1::2]
