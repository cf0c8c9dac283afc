"""Streams to stored records, and back.

A checkpoint writes a record for each stream and hypothesis that changed, and the pages that
filled. So its size follows its events, not the window, the history or the number open.
"""

from collections import OrderedDict, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from operator import attrgetter
from typing import Any

import msgspec

from fdrstream.engine.id_log import IdLog
from fdrstream.engine.kinds import stream_for
from fdrstream.engine.looks import LooksStream
from fdrstream.engine.recent import Changes, Recent
from fdrstream.engine.stream import Stream
from fdrstream.errors import excerpt
from fdrstream.procedures import Policy, parse_policy
from fdrstream.procedures.looks_hypothesis import Hypothesis
from fdrstream.state import stream_records as keys
from fdrstream.state.recent_records import SLOTS, add_discoveries
from fdrstream.state.stream_records import (
    NEWER_VERSION,
    PAGE_BYTES,
    HypothesisRecord,
    Retired,
    StreamRecord,
)
from fdrstream.state.versions import DamagedState, check_record_version, check_version

# By stream and id. None: it has closed.
HypothesisChanges = dict[str, dict[str, Hypothesis | None]]

_encode = msgspec.json.Encoder().encode
_decode_stream = msgspec.json.Decoder(StreamRecord).decode
_decode_hypothesis = msgspec.json.Decoder(HypothesisRecord).decode


def write_streams(streams: Iterable[Stream], window: int, out: Changes) -> HypothesisChanges:
    """Puts in `out` what brings a store up to date. A value of None deletes its key."""
    policies: dict[int, msgspec.Raw] = {}  # by identity: hashing a model is slow
    hypotheses: HypothesisChanges = {}
    for stream in streams:
        name, ids, procedure, recent = stream.key, stream.ids, stream.procedure, stream.recent
        if len(tail := ids.tail()) >= PAGE_BYTES:
            for page, entries in ids.turn_pages(window).items():
                out[keys.id_page_key(page, name)] = entries
            tail = ids.tail()
        if (policy := policies.get(id(procedure.policy))) is None:
            policy = msgspec.Raw(_encode(procedure.policy.as_dict()))
            policies[id(procedure.policy)] = policy
        if stream.newly_found:
            stream.found = add_discoveries(stream.found, stream.newly_found)
            stream.newly_found, out[keys.found_key(name)] = [], stream.found
        stream.is_changed = False
        record = StreamRecord(
            stream.version,
            policy,
            procedure.dump(),
            stream.last_discovery_at,
            ids.first_page,
            ids.next_page,
            tail,
            recent.count,
            recent.tail,
        )
        if type(stream) is LooksStream:
            record.open = len(stream.open_hypotheses())
            changes = hypotheses[stream.name] = {}
            for hypothesis_id, index, hypothesis in stream.changed_hypotheses():
                changes[hypothesis_id] = hypothesis
                out[keys.open_key(index, name)] = _stored(hypothesis) if hypothesis else None
        out[keys.STREAM + name] = _encode(record)
    return hypotheses


def _stored(hypothesis: Hypothesis) -> bytes:
    return _encode(HypothesisRecord(NEWER_VERSION, hypothesis))


def write_whole(streams: list[Stream], window: int) -> dict[bytes, bytes]:
    """Every record of these streams, for a store that has none."""
    out: Changes = {}
    for stream in streams:
        stream.ids.next_page = stream.ids.first_page
    write_streams(streams, window, out)
    for stream in streams:
        name = stream.key
        out |= stream.recent.records(name) | {keys.found_key(name): stream.found}
        for hypothesis in stream.open_hypotheses().values():
            out[keys.open_key(hypothesis.index, name)] = _stored(hypothesis)
    return {key: value for key, value in out.items() if value}


def delete_stream(stream: Stream, out: Changes) -> None:
    name, ids = stream.key, stream.ids
    indexes = [index for _, index, _ in stream.changed_hypotheses()]
    indexes += [hypothesis.index for hypothesis in stream.open_hypotheses().values()]
    gone = [
        keys.STREAM + name,
        keys.found_key(name),
        *(keys.recent_key(slot, name) for slot in range(SLOTS)),
        *(keys.id_page_key(page, name) for page in range(ids.first_page, ids.next_page)),
        *(keys.open_key(index, name) for index in indexes),
    ]
    out |= dict.fromkeys(gone)


def write_retired(name: str, retired: Retired, out: Changes) -> None:
    out[keys.RETIRED + name.encode()] = _encode(retired)


@contextmanager
def _reading(key: bytes, value: bytes) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError, LookupError, ArithmeticError, RecursionError) as error:
        check_record_version(key, value, NEWER_VERSION)
        raise DamagedState(f"the record {excerpt(key)} cannot be read: {error}") from None


def _check_version(found: int, expected: int, key: bytes) -> None:
    if found != expected:
        check_version(found, f"the record {excerpt(key)}", expected)


def read_retired(records: Mapping[bytes, bytes]) -> dict[str, Retired]:
    retired = {}
    for key, value in records.items():
        if key.startswith(keys.RETIRED):
            with _reading(key, value):
                marker = msgspec.json.decode(value, type=Retired)
                _check_version(marker.version, NEWER_VERSION, key)
                retired[key.removeprefix(keys.RETIRED).decode()] = marker
    return retired


def read_streams(records: Mapping[bytes, bytes], with_ids: bool = True) -> list[Stream]:
    """Rebuild streams from the latest value of each key. Raises `DamagedState`.

    Without their ids, streams can be shown but must decide nothing.
    """
    retired, hypotheses = read_retired(records), _read_hypotheses(records)
    streams = []
    for key, value in records.items():
        if key.startswith((keys.IDS, keys.OPEN, keys.RETIRED)):
            continue
        with _reading(key, value):
            if not key.startswith(keys.STREAM):
                raise ValueError("its key is of no known kind")
            name, record = key.removeprefix(keys.STREAM), _decode_stream(value)
            procedure = _stored_policy(bytes(record.policy)).start().load(record.progress)
            marker = retired.get(text := name.decode())
            stream = stream_for(text, procedure, len(marker.lives) + 1 if marker else 1)
            _check_version(record.version, stream.version, key)
            stream.last_discovery_at = record.last_discovery_at
            stream.recent = Recent.read(name, record.shown, record.recent, records)
            stream.found = records.get(keys.found_key(name), b"")
            if isinstance(stream, LooksStream):
                its = sorted(hypotheses[text], key=attrgetter("index"))
                stream.procedure.open = OrderedDict((one.id, one) for one in its)
                if with_ids and len(its) != record.open:
                    raise ValueError(f"it has {len(its)} of its {record.open} open hypotheses")
            if with_ids:
                stream.ids = _read_ids(name, record, records, procedure.tests)
            streams.append(stream)
    return streams


def _read_hypotheses(records: Mapping[bytes, bytes]) -> dict[str | None, list[Hypothesis]]:
    by_stream = defaultdict(list)
    for key, value in records.items():
        if key.startswith(keys.OPEN):
            with _reading(key, value):
                record = _decode_hypothesis(value)
                _check_version(record.version, NEWER_VERSION, key)
                by_stream[keys.stream_of(key)].append(record.hypothesis)
    return by_stream


def _read_ids(
    name: bytes, record: StreamRecord, records: Mapping[bytes, bytes], tests: int
) -> IdLog:
    pages = range(record.first_page, min(record.next_page, record.first_page + len(records)))
    entries = b"".join([records.get(keys.id_page_key(page, name), b"") for page in pages])
    ids = IdLog(record.first_page, entries + record.ids)
    if ids.last_index != tests:
        raise ValueError("some of its remembered ids are missing")
    return ids


@lru_cache(maxsize=1024)
def _stored_policy(text: bytes) -> Policy:
    return parse_policy(msgspec.json.decode(text, type=dict[str, Any]))
