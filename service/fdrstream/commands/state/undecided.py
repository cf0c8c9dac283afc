"""Where a group goes on that has lost its offsets too: the input is searched for what is undone."""

from collections import defaultdict
from contextlib import closing

from fdrstream.commands.published import Published
from fdrstream.commands.state.positions import Input
from fdrstream.commands.state.sources import WHOLE_RECORD, Sources, Spot, spots_of
from fdrstream.config.settings import Settings
from fdrstream.engine.engine import Engine
from fdrstream.events.records import Decision, Event
from fdrstream.kafka_io.batches import Batch
from fdrstream.kafka_io.chunks import Chunk
from fdrstream.kafka_io.consumers import LogReader

_Tests = list[tuple[Event, Spot]]


class OtherInput(Exception):
    """The input does not hold what the decisions came from."""


class Search:
    """An event with no decision and no dead letter was in transit, or else was a repeat."""

    def __init__(
        self, sources: Sources, source: Input, refused: set[Spot], settings: Settings
    ) -> None:
        self._sources, self._input = sources, source
        self._settings, self._decoder = settings, settings.decoder()
        self._refused = refused
        self._found: list[tuple[Batch, _Tests]] = []
        for chunk in sources.transit:
            tests = spots_of(chunk, self._decoder)
            events = [(event, spot) for event, spot in tests if isinstance(event, Event)]
            self._keep(
                chunk, [(e, spot) for e, spot in events if (e.stream, spot) in sources.awaited]
            )

    def read(self, began: dict[int, int], read_to: dict[int, int]) -> dict[int, int]:
        """Searches from `began`, and returns where to go on. `read_to` is a lower bound of that."""
        source, offsets = self._input, {n: max(at, read_to.get(n, 0)) for n, at in began.items()}
        for number, offset in self._sources.decided_to().items():
            if offset >= source.ends.get(number, 0):
                raise OtherInput(f"{source.name} partition {number} has no offset {offset}")
            offsets[number] = max(offsets[number], offset + 1)
        # The service would refuse these again, and each would then have two letters.
        for number, offset, _ in self._refused:
            if offset < source.ends.get(number, 0):
                offsets[number] = max(offsets[number], offset + 1)
        offsets = source.readable(offsets)
        starts = {(source.name, n): max(at, source.starts[n]) for n, at in began.items()}
        unconfirmed = {
            spot for spot, _ in self._sources.last.values() if spot.offset >= source.starts[spot[0]]
        }
        with closing(LogReader(self._settings.kafka, strict=True)) as reader:
            for batch in reader.read(starts, {at: offsets[at[1]] for at in starts}):
                self._look_at(Chunk((batch.topic, batch.partition), 0, batch), unconfirmed)
        if unconfirmed:
            number, offset, _ = min(unconfirmed)
            raise OtherInput(
                f"{source.name} partition {number} offset {offset} is not, under this "
                "configuration and --start, the event that was decided from there"
            )
        return offsets

    def _look_at(self, chunk: Chunk, unconfirmed: set[Spot]) -> None:
        undecided = []
        for event, spot in spots_of(chunk, self._decoder):
            if isinstance(event, Event):
                last = self._sources.last.get((event.stream, spot.partition))
                if last is None or spot > last[0]:
                    undecided.append((event, spot))
                elif spot == last[0] and _gave(event, last[1]):
                    unconfirmed.discard(spot)
        self._keep(chunk, undecided)

    def _keep(self, chunk: Chunk, tests: _Tests) -> None:
        refused = self._refused
        tests = [
            (event, spot)
            for event, spot in tests
            if spot not in refused and spot._replace(item=WHOLE_RECORD) not in refused
        ]
        if tests and isinstance(records := chunk.events, Batch):
            offsets = {spot.offset for _, spot in tests}
            rows = [row for row, offset in enumerate(records.offsets) if offset in offsets]
            self._found.append((records.pick(rows), tests))

    def undecided(self, engine: Engine, published: Published) -> list[Chunk]:
        """Without repeats of ids that have since left the window, which the engine would miss."""
        window = self._settings.limits.dedup_window
        full = {name: s.procedure.tests - window for name, s in engine.streams.items()}
        named = {(e.stream, e.id) for _, tests in self._found for e, _ in tests if e.id}
        doubtful, repeats = {pair for pair in named if full.get(pair[0], 0) > 0}, set()
        for decision in published.decisions() if doubtful else ():
            pair = decision.stream, decision.id
            if pair in doubtful and decision.index <= full[decision.stream]:
                repeats.add(pair)
        return [
            self._as_chunk(records, spots)
            for records, tests in self._found
            if (spots := [spot for e, spot in tests if (e.stream, e.id) not in repeats])
        ]

    def _as_chunk(self, records: Batch, spots: list[Spot]) -> Chunk:
        items = defaultdict(list)
        for spot in spots:
            items[spot.offset].append(spot.item)
        records = records.pick([row for row, at in enumerate(records.offsets) if at in items])
        picks = [None if WHOLE_RECORD in items[at] else items[at] for at in records.offsets]
        numbering = self._settings.field_mapping.numbering
        return Chunk((records.topic, records.partition), 0, records, picks, numbering)


def _gave(event: Event, decision: Decision) -> bool:
    given = event.p_value if decision.e_value is None and not decision.outcome else None
    return given in (None, decision.p_value)
