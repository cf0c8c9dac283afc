"""The stored form of a stream's recent tests and latest discoveries.

A page of tests is their fixed fields, then their ids. Discoveries are a MessagePack list.
They are only shown, never decided by, so what is damaged reads as empty.
"""

from collections.abc import Iterable
from typing import Any

import msgspec
import numpy as np

from fdrstream.procedures.looks_hypothesis import read_trail

PAGE_TESTS, SLOTS = 25, 4
# The value is a p-value, or for looks a score.
TEST_FIELDS = np.dtype([("index", "<i8"), ("value", "<f8"), ("level", "<f8"), ("direction", "u1")])
TEST_BYTES = TEST_FIELDS.itemsize
DIRECTIONS = (None, "greater", "less")
END_OF_ID = b"\xff"  # no UTF-8 text has it
LATEST_DISCOVERIES = 10
_LONGEST_ID = 256  # bytes; keeps a page within the smallest record size that a topic may have

_encode = msgspec.msgpack.Encoder().encode


class Discovery(msgspec.Struct, array_like=True, gc=False):
    index: int
    id: str
    time: float
    p_value: float | None
    level: float
    direction: str | None
    effect: float | None
    score: float | None = None
    looks: int = 0
    points: bytes = b""


def _shortened(name: str) -> str:
    text = name.encode()
    return name if len(text) <= _LONGEST_ID else text[:_LONGEST_ID].decode(errors="ignore") + "…"


def pack_ids(ids: list[str]) -> bytes:
    packed = "\n".join([*ids, ""]).encode()
    lengths = np.diff(np.flatnonzero(np.frombuffer(packed, np.uint8) == ord("\n")), prepend=-1)
    if len(lengths) == len(ids) and lengths.max(initial=0) <= _LONGEST_ID:
        return packed.replace(b"\n", END_OF_ID)
    return b"".join([_shortened(name).encode() + END_OF_ID for name in ids])


def unpack_tests(page: bytes, count: int) -> list[tuple[int, str, float, float, str | None]]:
    """Index, id, value, level and direction."""
    ids = page[count * TEST_BYTES :].split(END_OF_ID)[:-1]
    if len(ids) != count:
        return []
    tests = np.frombuffer(page, TEST_FIELDS, count).tolist()
    return [
        (index, name.decode(errors="replace"), value, level, DIRECTIONS[direction % 3])
        for name, (index, value, level, direction) in zip(ids, tests, strict=True)
    ]


def add_discoveries(stored: bytes, new: list[Discovery]) -> bytes:
    new = new[-LATEST_DISCOVERIES:]
    for discovery in new:
        if len(discovery.id) > _LONGEST_ID // 4:
            discovery.id = _shortened(discovery.id)
    earlier = _raw_discoveries(stored) if len(new) < LATEST_DISCOVERIES else ()
    return _encode([*earlier, *new][-LATEST_DISCOVERIES:])


_decode_raw = msgspec.msgpack.Decoder(list[msgspec.Raw]).decode


def _raw_discoveries(stored: bytes) -> Iterable[msgspec.Raw]:
    try:
        return _decode_raw(stored) if stored else ()
    except (ValueError, RecursionError):
        return ()


def read_discoveries(stored: bytes) -> list[dict[str, Any]]:
    try:
        discoveries = msgspec.msgpack.decode(stored, type=list[Discovery])
    except (ValueError, RecursionError):
        return []
    shown = ("index", "id", "time", "p_value", "level", "direction", "effect")
    rows = [{name: getattr(one, name) for name in shown} for one in discoveries]
    for row, one in zip(rows, discoveries, strict=True):
        if one.score is not None:
            row |= {"score": one.score, "looks": one.looks, "trail": read_trail(one.points)}
    return rows
