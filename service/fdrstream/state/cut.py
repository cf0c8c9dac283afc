"""A consistent cut across homes, which commit one by one and send each other events.

It is consistent if no home has read a bundle that its sender has yet to send. Bundles that are
sent and not read are in transit. A bundle's origin tells whether it is sent: it leaves in the
commit that reads past that place in the input.
"""

from collections import deque
from typing import NamedTuple

from fdrstream.state.home_log import Commit, HomeLog
from fdrstream.state.manifest import Manifest


class Carried(NamedTuple):
    """A record of the repartition topic."""

    home: int
    offset: int
    value: bytes
    origin: tuple[int, int] | None  # input partition and offset; None if it is known to be sent


class Cut:
    """`homes` are moved on by as few of their `later` commits as consistency needs."""

    def __init__(
        self,
        homes: list[HomeLog],
        later: list[deque[Commit]],
        input_topic: str,
        repartition_topic: str,
    ) -> None:
        self._homes, self._later = homes, later
        self._input, self._repartition = input_topic, repartition_topic

    def in_transit(self, carried: list[Carried]) -> list[Carried] | None:
        """None if the later commits do not suffice."""
        while senders := {
            bundle.origin[0] % len(self._homes)
            for bundle in carried
            if bundle.origin and self._is_read(bundle) and not self._is_sent(bundle)
        }:
            for sender in senders:
                if not self._later[sender]:
                    return None
                self._homes[sender].apply(self._later[sender].popleft())
        return [bundle for bundle in carried if self._is_sent(bundle) and not self._is_read(bundle)]

    def _is_read(self, bundle: Carried) -> bool:
        return bundle.offset < self._position(self._repartition, bundle.home)

    def _is_sent(self, bundle: Carried) -> bool:
        return not bundle.origin or bundle.origin[1] < self._position(self._input, bundle.origin[0])

    def _position(self, topic: str, partition: int) -> int:
        return position(self._homes[partition % len(self._homes)].manifest, topic, partition)


def position(manifest: Manifest | None, topic: str, partition: int) -> int:
    progress = manifest and manifest.inputs.get(topic)
    return progress.offsets.get(partition, 0) if progress else 0
