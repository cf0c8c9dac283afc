"""Which events the published decisions came from.

A stream's events from one partition are handled in order, so all up to its last decision are done.
"""

from collections.abc import Iterator
from typing import NamedTuple

from fdrstream.commands.published import place_of
from fdrstream.commands.state.transit import decode
from fdrstream.config.settings import Settings
from fdrstream.events.decoding import Decoder
from fdrstream.events.records import Decision, Event, Refusal
from fdrstream.kafka_io.batches import Batch
from fdrstream.kafka_io.chunks import Chunk
from fdrstream.state.baselines import Place

WHOLE_RECORD = -1


class Spot(NamedTuple):
    partition: int
    offset: int
    item: int


def spots_of(chunk: Chunk, decoder: Decoder) -> Iterator[tuple[Event | Refusal, Spot]]:
    if isinstance(records := chunk.events, Batch):
        for event, row, item in decode(records, decoder, chunk.picks).tests():
            place = records.partition, records.offsets[row]
            yield event, Spot(*place, WHOLE_RECORD if item is None else item)


class Sources:
    """Of the decisions past a copy. `transit` holds the copy's events in transit."""

    def __init__(self, transit: list[Chunk], settings: Settings) -> None:
        self._topic, self.transit = settings.kafka.input_topic, transit
        decoder = settings.decoder()
        self.awaited = {
            (event.stream, spot)
            for chunk in transit
            for event, spot in spots_of(chunk, decoder)
            if isinstance(event, Event)
        }
        self.last: dict[tuple[str, int], tuple[Spot, Decision]] = {}  # by stream and partition
        self._were_awaited = frozenset(self.awaited)
        self.transit_to: dict[str, Place] = {}
        self.has_other_topics = False

    def note(self, decision: Decision) -> None:
        source, name = decision.source, decision.stream
        try:
            place = int(source["partition"]), int(source["offset"])
            spot = Spot(*place, int(source.get("item", WHOLE_RECORD)))
        except (TypeError, KeyError, ValueError):
            return
        if decision.outcome == "expired":
            return
        if (name, spot) in self.awaited:
            self.awaited.remove((name, spot))
            self.transit_to[name] = place_of(decision)
        elif source.get("topic") != self._topic:
            self.has_other_topics = True
        elif (last := self.last.get((name, spot.partition))) is None or spot > last[0]:
            self.last[name, spot.partition] = spot, decision

    def is_done(self, stream: str, spot: Spot) -> bool:
        if (stream, spot) in self._were_awaited:
            return (stream, spot) not in self.awaited
        last = self.last.get((stream, spot.partition))
        return last is not None and spot <= last[0]

    def decided_to(self) -> dict[int, int]:
        """The highest offset of each partition."""
        spots = sorted(spot for spot, _ in self.last.values())
        return {spot.partition: spot.offset for spot in spots}
