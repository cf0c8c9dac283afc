"""Where Java's default partitioner puts a key."""

from kafka.partitioner.default import murmur2

_CACHED_NAMES = 500_000


class Placement(dict[str, int]):
    """The partition of each name, worked out when first asked for."""

    def __init__(self, partitions: int) -> None:
        self.partitions = partitions

    def __missing__(self, name: str) -> int:
        if len(self) >= _CACHED_NAMES:
            self.clear()
        partition: int = (murmur2(name.encode()) & 0x7FFFFFFF) % self.partitions
        self[name] = partition
        return partition
