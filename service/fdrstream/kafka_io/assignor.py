"""Shares out partitions so that those of one home always go to one instance."""

import json
from typing import Any

from kafka.coordinator.assignors.abstract import AbstractPartitionAssignor
from kafka.protocol.consumer.metadata import (
    ConsumerProtocolAssignment,
    ConsumerProtocolSubscription,
)


def share_out(homes: int, owned_before: dict[str, list[int]]) -> dict[str, list[int]]:
    """An even split that leaves as many homes as it can where they are, to spare restores."""
    members = sorted(owned_before, key=lambda member: (-len(owned_before[member]), member))
    each, extra = divmod(homes, len(members))
    quota = {member: each + (rank < extra) for rank, member in enumerate(members)}
    free = list(range(homes))
    shares = {}
    for member in members:
        shares[member] = [home for home in free if home in owned_before[member]][: quota[member]]
        free = [home for home in free if home not in shares[member]]
    for member in members:
        while len(shares[member]) < quota[member]:
            shares[member].append(free.pop(0))
    return shares


class HomeAssignor(AbstractPartitionAssignor):  # type: ignore[misc]
    """Partition p of every topic goes with home p mod `homes`."""

    def __init__(self, homes: int, repartition_topic: str) -> None:
        self._homes = homes
        self._repartition_topic = repartition_topic
        self._owned: list[int] = []

    @property
    def name(self) -> str:
        # The broker keeps out a member that counts homes differently.
        return f"fdrstream-{self._homes}-homes"

    def metadata(self, topics: list[str]) -> Any:
        return ConsumerProtocolSubscription(0, list(topics), json.dumps(self._owned).encode())

    def on_assignment(self, assignment: Any, generation: int) -> None:
        self._owned = sorted({number % self._homes for _, number in assignment.partitions()})

    def assign(self, cluster: Any, members: list[Any]) -> dict[str, Any]:
        before = {member.member_id: json.loads(member.metadata.user_data) for member in members}
        shares = share_out(self._homes, before)

        def numbers(topic: str, homes: list[int]) -> list[int]:
            if topic == self._repartition_topic:
                return homes
            return [
                n for n in cluster.partitions_for_topic(topic) or () if n % self._homes in homes
            ]

        return {
            member.member_id: ConsumerProtocolAssignment(
                0, [(t, numbers(t, shares[member.member_id])) for t in member.metadata.topics], b""
            )
            for member in members
        }
