"""Where Java's default partitioner puts a key."""

from collections import defaultdict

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


def rows_by_partition(partitions: list[int]) -> dict[int, list[int]]:
    rows_of = defaultdict(list)
    for row, partition in enumerate(partitions):
        rows_of[partition].append(row)
    return rows_of
