"""Where a group that has lost its state goes on, by the offsets that it committed with it."""

from contextlib import closing

from fdrstream.commands.state.positions import Input
from fdrstream.commands.state.target import Target
from fdrstream.commands.state.transit import unpack_transit
from fdrstream.config.settings import Settings
from fdrstream.kafka_io.admin import Admin
from fdrstream.kafka_io.chunks import Chunk
from fdrstream.kafka_io.consumers import LogReader

Resumption = tuple[dict[int, int], list[Chunk]]  # offsets of the input, and undecided events below


def by_group_offsets(
    target: Target, source: Input, least: list[tuple[int, int]], settings: Settings, admin: Admin
) -> Resumption | None:
    """None if they have expired, were set by hand, or are short of any offset in `least`."""
    kafka, name = settings.kafka, settings.kafka.repartition_topic
    homes = kafka.home_partitions or sum(topic == name for topic, _ in target.ends)
    read_to = target.own_offsets(source.name)
    starts = {(name, home): offset for home, offset in target.own_offsets(name).items()}
    if (
        not (read_to and starts)
        or starts.keys() != {(name, home) for home in range(homes)}
        or read_to.keys() != {number for topic, number in target.offsets if topic == source.name}
        or any(read_to.get(number, 0) < offset for number, offset in least)
        or any(first > starts[at] for at, first in admin.offsets(starts, "start").items())
    ):
        return None
    with closing(LogReader(kafka, strict=True)) as reader:
        batches = reader.read(starts, target.ends)
        transit = [(batch.partition, value or b"") for batch in batches for value in batch.values]
    offsets = source.readable({number: read_to.get(number, 0) for number in source.ends})
    return offsets, unpack_transit(settings, transit, homes)
