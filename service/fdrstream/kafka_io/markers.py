"""Passing over transaction markers, of which a compacted topic keeps a whole day's."""

import struct
from collections.abc import Container

# Of a record batch: the length of its rest, its format, the low byte of its flags, its producer.
_read_header = struct.Struct(">8xi4xb5xB20xq").unpack_from
_HEADER_BYTES, _BEFORE_REST, _CONTROL = 61, 12, 0x20
# A marker has 78 bytes, and a few more once the cleaner has dated it. The limit keeps one
# damaged flag from hiding a large batch from its checksum.
_MARKER_BYTES = 96


def without_idle_markers(fetched: bytes, aborting: Container[int]) -> bytes:
    """Only the markers of producers that are `aborting` within this fetch tell a reader anything.

    The last whole batch stays, as it gives the next position. So does all that is not understood.
    """
    view, size = memoryview(fetched), len(fetched)
    kept, keep_from, at, idle_from = [], 0, 0, -1
    while at + _HEADER_BYTES <= size:
        length, magic, flags, producer = _read_header(fetched, at)
        end = at + _BEFORE_REST + length
        if magic != 2 or not at + _HEADER_BYTES <= end <= size:
            break
        if idle_from >= 0:  # the batch before this one
            if keep_from < idle_from:
                kept.append(view[keep_from:idle_from])
            keep_from = at
        is_marker = flags & _CONTROL and end - at <= _MARKER_BYTES
        idle_from = at if is_marker and producer not in aborting else -1
        at = end
    return b"".join([*kept, view[keep_from:]]) if keep_from else fetched
