"""The stored form of a stream's recent tests and latest discoveries, in MessagePack.

They are only shown, never decided by, so what is damaged reads as empty.
"""

from collections.abc import Iterable
from typing import Any

import msgspec

from fdrstream.procedures.looks_hypothesis import read_trail

PAGE_TESTS, SLOTS = 25, 4
TEST_ITEMS = 5  # index, id, p-value or score, level, direction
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


def pack_tests(items: list[Any]) -> bytes:
    """At most a page. The array's header is left off, so that the results can be joined."""
    packed = _encode(items)
    if len(packed) > 60 * len(items):
        items[1::TEST_ITEMS] = map(_shortened, items[1::TEST_ITEMS])
        packed = _encode(items)
    return packed[1 if len(items) < 16 else 3 :]


def unpack_tests(packed: bytes, count: int) -> list[tuple[int, str, float, float, str | None]]:
    try:
        items = msgspec.msgpack.decode(b"\xdc" + (count * TEST_ITEMS).to_bytes(2) + packed)
        tests = [items[at : at + TEST_ITEMS] for at in range(0, len(items), TEST_ITEMS)]
        return msgspec.convert(tests, list[tuple[int, str, float, float, str | None]])
    except (ValueError, TypeError, RecursionError):
        return []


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
