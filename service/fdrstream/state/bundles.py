"""The values of the repartition topic: MessagePack pairs of a version and a content.

Version 1 is a bundle of whole records. Version 2 is what a reader of version 1 would get wrong:
a bundle that picks items of its records, or a control record.
"""

from typing import Literal

import msgspec
from msgspec import Struct

from fdrstream.errors import excerpt
from fdrstream.state.versions import DamagedState

# What MessagePack adds to a record's own bytes, and to a bundle's records, at most.
RECORD_FRAMING, BUNDLE_FRAMING, ITEM_BYTES = 30, 512, 5


class Bundle(Struct, array_like=True):
    """Records on their way home, byte for byte, with the place where they were published."""

    topic: str
    partition: int
    offsets: list[int]
    keys: list[bytes | None]
    values: list[bytes | None]
    headers: list[bytes] | None = None  # as on the wire
    picks: list[list[int] | None] | None = None  # the items that are meant; None for all
    numbering: str = ""  # what those numbers count


class Control(Struct, frozen=True):
    """An order to the owner of a stream's home. It takes its turn among the events."""

    action: Literal["retire", "allow"]
    stream: str


_decode_pair = msgspec.msgpack.Decoder(tuple[int, msgspec.Raw]).decode
_decode_bundle = msgspec.msgpack.Decoder(Bundle).decode
_decode_control = msgspec.msgpack.Decoder(Control).decode


def write_bundle(content: Bundle | Control) -> bytes:
    version = 2 if isinstance(content, Control) or content.picks else 1
    return msgspec.msgpack.encode((version, content))


def read_bundle(value: bytes | None, where: str) -> Bundle | Control:
    try:
        version, content = _decode_pair(value or b"")
        if version not in (1, 2):
            raise DamagedState(
                f"{where} has state format version {excerpt(version)}, and this release reads "
                "versions 1 and 2: run the release that wrote it, or a later one"
            )
        if memoryview(content)[0] >> 4 == 8:  # a map
            return _decode_control(content)
        bundle = _decode_bundle(content)
        for column in bundle.keys, bundle.values, bundle.headers, bundle.picks:
            if column is not None and len(column) != len(bundle.offsets):
                raise ValueError
        return bundle
    except (ValueError, RecursionError):
        raise DamagedState(f"{where} was not written by fdrstream") from None
