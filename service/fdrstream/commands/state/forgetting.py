"""A state file remembers every id, and the service only each stream's latest."""

import sys
from contextlib import closing

from fdrstream.commands.state.positions import Input
from fdrstream.commands.state.transit import decode, engine_of
from fdrstream.config.settings import Settings
from fdrstream.engine.engine import Engine
from fdrstream.errors import Failure
from fdrstream.events.records import TopicSource
from fdrstream.kafka_io.consumers import LogReader
from fdrstream.state.copies import Copy
from fdrstream.state.stream_records import PAGE_ENTRIES
from fdrstream.terminal import counted, tell


def check_forgotten_ids(
    copy: Copy, engine: Engine, source: Input, offsets: dict[int, int], settings: Settings
) -> None:
    """Refuses if the unread input holds tests that only the copy's longer memory would stop."""
    window = settings.limits.dedup_window
    held = [len(stream.ids) for stream in engine.streams.values()]
    if max(held, default=0) <= window:
        return
    if not source.is_that_of(copy.origin) and (
        repeats := _repeats(copy, source, offsets, settings)
    ):
        raise Failure(
            f"{counted(repeats, 'test')} in the unread part of {source.name} would be decided "
            f"again, as limits.dedup_window is {window:,}. Choose a later --start, or set the "
            f"window to {max(held)} or more, here and for the service"
        )
    if forgetful := sum(ids >= window + PAGE_ENTRIES for ids in held):
        tell(
            f"of {counted(forgetful, 'stream')}, only the last {window:,} ids are kept "
            "(limits.dedup_window): an older test that is published again is tested again"
        )


def _repeats(copy: Copy, source: Input, offsets: dict[int, int], settings: Settings) -> int:
    if offsets == source.ends:
        return 0
    short = engine_of(copy.records, settings)
    long = engine_of(copy.records, settings, dedup_window=sys.maxsize)
    starts, ends = ({(source.name, n): at for n, at in it.items()} for it in (offsets, source.ends))
    decoder, repeats = settings.decoder(), 0
    with closing(LogReader(settings.kafka)) as reader:
        for batch in reader.read(starts, ends):
            events, rows, items, _ = decode(batch, decoder)
            sources = [
                TopicSource(batch.topic, batch.partition, batch.offsets[row], item)
                for row, item in zip(rows, items, strict=True)
            ]
            for engine, sign in (short, 1), (long, -1):
                repeats += sign * engine.decide(events, sources, 0).decided
                engine.skip_checkpoint()
    return max(0, repeats)
