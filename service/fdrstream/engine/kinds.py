"""The kind of stream that a procedure needs."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fdrstream.engine.batches import BatchStream
from fdrstream.engine.grouping import Numbers
from fdrstream.engine.looks import LooksStream
from fdrstream.engine.single import SingleStream
from fdrstream.engine.stream import Stream
from fdrstream.procedures import Procedure

_KINDS: dict[str, type[Stream]] = {
    "single": SingleStream,
    "looks": LooksStream,
    "batch": BatchStream,
}


def stream_for(name: str, procedure: Procedure[Any], life: int) -> Stream:
    return _KINDS[procedure.kind](name, procedure, life)


def rows_by_kind(streams: list[Stream | None]) -> Iterator[tuple[type[Stream], Numbers]]:
    present = set(map(type, streams))
    for kind in _KINDS.values():
        if present == {kind}:
            yield kind, np.arange(len(streams))
        elif kind in present:
            yield kind, np.flatnonzero([type(stream) is kind for stream in streams])
