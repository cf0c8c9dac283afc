"""Writing for a whole group. It joins as the only member, and so is fenced like any instance."""

from collections.abc import Iterable
from contextlib import ExitStack, closing

from fdrstream.config.kafka import KafkaSettings
from fdrstream.errors import Failure
from fdrstream.kafka_io.batches import Committed, Outgoing, Partition
from fdrstream.kafka_io.consumers import GroupMember
from fdrstream.kafka_io.producers import TransactionalWriter


class SoleMember:
    def __init__(
        self, kafka: KafkaSettings, homes: int, limits: dict[str, int], clients: ExitStack
    ) -> None:
        self._kafka = kafka
        # Always the same id, so that what a killed run left open ends at once.
        writer = TransactionalWriter(kafka, limits, f"{kafka.group}.import")
        self._writer = clients.enter_context(closing(writer))
        self._group = clients.enter_context(closing(GroupMember(kafka, homes)))
        while (membership := self._group.poll()[0]) is None:
            pass  # `poll` gives up if the group does not settle
        self._membership = membership
        if sum(topic == kafka.repartition_topic for topic, _ in membership.partitions) < homes:
            raise self._not_alone()

    def committed(self, partition: Partition) -> Committed | None:
        return self._group.committed(partition, self._check_alone)

    def commit(self, records: Iterable[Outgoing], offsets: dict[Partition, Committed]) -> None:
        self._check_alone()
        self._writer.begin()
        for outgoing in records:
            self._writer.send(outgoing)
        self._writer.commit(offsets, self._membership)

    def _check_alone(self) -> None:
        if self._group.poll(1)[0] != self._membership:
            raise self._not_alone()

    def _not_alone(self) -> Failure:
        return Failure(f"an instance has joined group {self._kafka.group}. Stop it, and run again")
