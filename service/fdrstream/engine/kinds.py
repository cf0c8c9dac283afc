"""The kind of stream that a procedure needs."""

from typing import Any

from fdrstream.engine.batches import BatchStream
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
