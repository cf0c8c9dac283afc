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
RECORD_FRAMING, BUNDLE_FRAMING = 30, 512


class Bundle(Struct, array_like=True):
    """Records on their way home, byte for byte, with the place where they were published."""

    topic: str
    partition: int
    offsets: list[int]
    keys: list[bytes | None]
    values: list[bytes | None]
    headers: list[bytes] | None = None  # as on the wire


class Control(Struct, frozen=True):
    """An order to the owner of a stream's home. It takes its turn among the events."""

    action: Literal["retire", "allow"]
    stream: str


_decode_pair = msgspec.msgpack.Decoder(tuple[int, msgspec.Raw]).decode
_decode_bundle = msgspec.msgpack.Decoder(Bundle).decode
_decode_control = msgspec.msgpack.Decoder(Control).decode


def write_bundle(content: Bundle | Control) -> bytes:
    return msgspec.msgpack.encode((2 if isinstance(content, Control) else 1, content))


def read_bundle(value: bytes | None, where: str) -> Bundle | Control:
    try:
        version, content = _decode_pair(value or b"")
        if version not in (1, 2):
            raise DamagedState(
                f"{where} has state format version {excerpt(version)}, and this release reads "
                "versions 1 and 2: run the release that wrote it, or a later one"
            )
        is_map = memoryview(content)[0] >> 4 == 8
        return _decode_control(content) if is_map else _decode_bundle(content)
    except (ValueError, RecursionError):
        raise DamagedState(f"{where} was not written by fdrstream") from None
