"""Streams as key-value records: the format of the state topic and of SQLite state files.

    stream/<name>        JSON: version, policy, the procedure's progress, ids not yet in a page
    ids/<page>/<name>    binary: one full page of remembered ids

A commit writes one `stream/` record per stream that changed and one page per 32 new ids, so
its size follows its events, not the window or the history.
"""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

import msgspec

from fdrstream.engine.id_log import PAGE_BYTES, IdLog
from fdrstream.engine.stream import Stream
from fdrstream.errors import excerpt
from fdrstream.procedures import Policy, parse_policy
from fdrstream.state.versions import FORMAT_VERSION, DamagedState, check_record_version

_STREAM, _IDS = b"stream/", b"ids/"


class _StreamRecord(msgspec.Struct, gc=False):
    version: int
    policy: msgspec.Raw
    progress: list[Any]
    last_discovery_at: float | None
    first_page: int
    next_page: int
    ids: bytearray


_encode = msgspec.json.Encoder().encode
_decode_stream = msgspec.json.Decoder(_StreamRecord).decode


def write_streams(
    streams: Iterable[Stream], dedup_window: int
) -> tuple[list[bytes], list[bytes | None]]:
    """Keys and values that bring a store up to date. A value of None deletes its key."""
    keys: list[bytes] = []
    values: list[bytes | None] = []
    policies: dict[int, msgspec.Raw] = {}  # by identity: hashing a model is slow
    for stream in streams:
        name, ids, procedure = stream.name.encode(), stream.ids, stream.procedure
        if len(tail := ids.tail()) >= PAGE_BYTES:
            for page, entries in ids.turn_pages(dedup_window).items():
                keys.append(_page_key(page, name))
                values.append(entries)
            tail = ids.tail()
        if (policy := policies.get(id(procedure.policy))) is None:
            policy = msgspec.Raw(_encode(procedure.policy.as_dict()))
            policies[id(procedure.policy)] = policy
        record = _StreamRecord(
            FORMAT_VERSION,
            policy,
            procedure.dump(),
            stream.last_discovery_at,
            ids.first_page,
            ids.next_page,
            tail,
        )
        keys.append(_STREAM + name)
        values.append(_encode(record))
    return keys, values


def read_streams(records: Mapping[bytes, bytes]) -> list[Stream]:
    """Rebuild streams from the latest value of each key. Raises `DamagedState`."""
    streams: list[Stream] = []
    for key, value in records.items():
        if key.startswith(_IDS):
            continue
        check_record_version(key, value)
        try:
            streams.append(_read_stream(key, value, records, len(streams)))
        except (ValueError, TypeError, IndexError) as error:
            raise DamagedState(f"the record {excerpt(key)} cannot be read: {error}") from None
    return streams


def _read_stream(key: bytes, value: bytes, records: Mapping[bytes, bytes], number: int) -> Stream:
    if not key.startswith(_STREAM):
        raise ValueError("its key is of no known kind")
    name, record = key.removeprefix(_STREAM), _decode_stream(value)
    pages = range(record.first_page, record.next_page)
    entries = b"".join([records.get(_page_key(page, name), b"") for page in pages])
    procedure = _stored_policy(bytes(record.policy)).start().load(record.progress)
    ids = IdLog(record.first_page, entries + record.ids)
    if ids.last_index != procedure.tests:
        raise ValueError("some of its remembered ids are missing")
    return Stream(name.decode(), number, procedure, ids, record.last_discovery_at)


def _page_key(page: int, name: bytes) -> bytes:
    return b"%b%d/%b" % (_IDS, page, name)


@lru_cache(maxsize=1024)
def _stored_policy(text: bytes) -> Policy:
    return parse_policy(msgspec.json.decode(text, type=dict[str, Any]))
