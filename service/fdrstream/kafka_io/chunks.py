"""The units in which records are handed to the pipeline."""

from collections.abc import Iterator
from typing import NamedTuple

from fdrstream.events.decoded import Picks
from fdrstream.kafka_io.batches import Batch, Partition
from fdrstream.state.bundles import Control, read_bundle


class Chunk(NamedTuple):
    """Events read from `partition`, which is then done up to `next_offset`."""

    partition: Partition
    next_offset: int
    events: Batch | Control | None  # a batch names the place where it was first published
    # From a bundle: the items of each record that are meant, and what their numbers count.
    picks: Picks | None = None
    numbering: str = ""


def unbundled(batch: Batch) -> Iterator[Chunk]:
    """What a batch of the repartition topic carries."""
    partition = batch.topic, batch.partition
    for offset, value in zip(batch.offsets, batch.values, strict=True):
        read = read_bundle(value, f"{batch.topic} partition {batch.partition} offset {offset}")
        if isinstance(read, Control):
            yield Chunk(partition, offset + 1, read)
        else:
            columns = read.offsets, read.keys, read.values, read.headers
            records = Batch(read.topic, read.partition, *columns)
            yield Chunk(partition, offset + 1, records, read.picks, read.numbering)
