"""Stored streams, to be shown."""

from collections.abc import Iterable, Mapping

from fdrstream.engine.state_format import read_streams
from fdrstream.engine.stream import Stream, StreamSummary
from fdrstream.procedures.looks_hypothesis import Hypothesis
from fdrstream.state.stream_records import stream_of

OpenHypotheses = dict[str, dict[str, Hypothesis]]  # by stream and id


def open_hypotheses(streams: Iterable[Stream]) -> OpenHypotheses:
    return {stream.name: dict(held) for stream in streams if (held := stream.open_hypotheses())}


def read_views(records: Mapping[bytes, bytes]) -> tuple[list[StreamSummary], OpenHypotheses]:
    """From the records of any streams. Their pages of ids are not needed."""
    theirs = {key: value for key, value in records.items() if stream_of(key) is not None}
    streams = read_streams(theirs, with_ids=False)
    return [stream.summary() for stream in streams], open_hypotheses(streams)
