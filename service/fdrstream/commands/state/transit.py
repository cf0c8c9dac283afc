"""Events that were on their way home. They are decided here, to come before any newer input."""

import sys
from collections.abc import Iterable
from dataclasses import replace

from fdrstream.config.settings import Settings
from fdrstream.engine.engine import Engine
from fdrstream.errors import Failure, excerpt
from fdrstream.events.decoded import Decoded, Picks
from fdrstream.events.decoding import Decoder
from fdrstream.events.records import Refusal, TopicSource
from fdrstream.kafka_io.batches import Batch, Outgoing
from fdrstream.kafka_io.chunks import Chunk, unbundled
from fdrstream.kafka_io.headers import Unpacking
from fdrstream.kafka_io.partitioning import Placement
from fdrstream.monitoring.board import Tally
from fdrstream.serve.layout import Layout
from fdrstream.serve.pipeline import Pipeline
from fdrstream.serve.shard import Shard
from fdrstream.state.copies import Origin
from fdrstream.state.manifest import Manifest, Progress
from fdrstream.terminal import counted


def engine_of(records: dict[bytes, bytes], settings: Settings, **limits: int) -> Engine:
    """One engine for the streams of every home. Limits that count by home do not apply to it."""
    unbounded = {"max_streams": sys.maxsize, "max_open_hypotheses": sys.maxsize}
    return Engine(settings.policies, settings.limits.model_copy(update=unbounded | limits), records)


def decode(records: Batch, decoder: Decoder, picks: Picks | None = None) -> Decoded:
    headers = Unpacking(records.headers) if records.headers else None
    decoded = decoder.decode(records.keys, records.values, headers)
    return decoded.picked(picks) if picks else decoded


def of_copy(origin: Origin | None, settings: Settings) -> list[Chunk]:
    return unpack_transit(settings, origin.transit, origin.homes) if origin else []


def unpack_transit(settings: Settings, transit: list[tuple[int, bytes]], homes: int) -> list[Chunk]:
    """Refuses settings that read the events otherwise than those under which they were sent."""
    decoder, home_of, chunks = settings.decoder(), Placement(homes), []
    for home, value in transit:
        [chunk] = unbundled(Batch(settings.kafka.repartition_topic, home, [0], [None], [value]))
        chunks.append(chunk)
        records = chunk.events
        # A retried dead letter goes to the home that first read it, and may still be invalid.
        if not isinstance(records, Batch) or records.partition % homes == home:
            continue
        if chunk.picks and chunk.numbering != settings.field_mapping.numbering:
            raise _read_otherwise(records, 0, f"its items were counted among {chunk.numbering}")
        decoded = decode(records, decoder, chunk.picks)
        if skipped := set(range(len(records.offsets))) - set(decoded.rows):
            raise _read_otherwise(records, min(skipped), "it is skipped")
        for event, row, _ in decoded.tests():
            if isinstance(event, Refusal):
                raise _read_otherwise(records, row, event.detail)
            if home_of[event.stream] != home:
                raise _read_otherwise(records, row, f"its stream was not {excerpt(event.stream)}")
    return chunks


def _read_otherwise(records: Batch, row: int, why: str) -> Failure:
    source = TopicSource(records.topic, records.partition, records.offsets[row])
    return Failure(
        f"the record {source} was on its way between homes, and is not read as it was then: "
        f"{why}. Run this with the service's configuration"
    )


def decide(
    chunks: Iterable[Chunk], engine: Engine, settings: Settings, layout: Layout
) -> list[Outgoing]:
    """Moves `engine`, which has every home's streams, on. Returns decisions and dead letters."""
    records: list[Outgoing] = []
    manifest, at = Manifest.first(1), (settings.kafka.repartition_topic, 0)
    manifest.inputs[at[0]] = Progress("", {})
    Pipeline(settings, replace(layout, homes=1), records.append).process(
        (chunk._replace(partition=at) for chunk in chunks),
        {0: Shard(0, engine, manifest, [])},
        Tally(),
    )
    return records


def tell_outcome(records: list[Outgoing], settings: Settings) -> None:
    decisions, letters = (
        sum(len(outgoing.values) for outgoing in records if outgoing.topic == topic)
        for topic in (settings.kafka.output_topic, settings.kafka.dead_letter_topic)
    )
    if decisions or letters:
        print(
            f"events in transit gave {counted(decisions, 'decision')} and "
            f"{counted(letters, 'dead letter')}"
        )
