"""A stream as key-value records, in the state topic and in SQLite files alike.

    stream/<name>             JSON: policy, progress, and the ids and recent tests not yet in a page
    ids/<page>/<name>         one full page of remembered ids
    ids/recent/<slot>/<name>  one full page of recent tests; the slots are used in turn
    ids/found/<name>          the latest discoveries
    open/<index>/<name>       JSON: an open hypothesis
    retired/<name>            JSON: the name's earlier lives

A release that reads only version 1 passes over every key under `ids/` that it does not look for,
and refuses version 2, which marks looks, batches and retired names.
"""

import re
import struct
from typing import Any

import msgspec
import numpy as np

from fdrstream.procedures.looks_hypothesis import Hypothesis

NEWER_VERSION = 2
STREAM, IDS, OPEN, RETIRED = b"stream/", b"ids/", b"open/", b"retired/"
# A page of ids has, for each test, the digest of its stream and id, and its evidence.
ENTRY = struct.Struct("<Qd")
ENTRY_FIELDS = np.dtype([("digest", "<u8"), ("evidence", "<f8")])
PAGE_ENTRIES = 32
PAGE_BYTES = PAGE_ENTRIES * ENTRY.size
_KEY = re.compile(rb"(?:stream|retired|open/\d+|ids/(?:\d+|recent/\d+|found))/(.*)", re.DOTALL)
_ID_PAGE = re.compile(rb"ids/\d")


class StreamRecord(msgspec.Struct, gc=False):
    version: int
    policy: msgspec.Raw
    progress: list[Any]
    last_discovery_at: float | None
    first_page: int
    next_page: int
    ids: bytearray
    shown: int = 0  # tests that have been added to the recent ones
    recent: bytes = b""
    open: int | msgspec.UnsetType = msgspec.UNSET


class HypothesisRecord(msgspec.Struct, gc=False):
    version: int
    hypothesis: Hypothesis


class Life(msgspec.Struct):
    """A stream as it was when it was retired."""

    policy: dict[str, Any]
    tests: int
    discoveries: int
    records: int


class Retired(msgspec.Struct):
    version: int
    lives: list[Life]
    allowed: bool


def id_page_key(page: int, name: bytes) -> bytes:
    return b"ids/%d/%b" % (page, name)


def recent_key(slot: int, name: bytes) -> bytes:
    return b"ids/recent/%d/%b" % (slot, name)


def found_key(name: bytes) -> bytes:
    return b"ids/found/" + name


def open_key(index: int, name: bytes) -> bytes:
    return b"open/%d/%b" % (index, name)


def is_id_page(key: bytes) -> bool:
    return _ID_PAGE.match(key) is not None


def stream_of(key: bytes) -> str | None:
    found = _KEY.fullmatch(key)
    return found[1].decode(errors="replace") if found else None
