"""Keys and values that name a schema, as JSON text. Decoding and mappings then apply to all alike.

Any bytes give a text or a `Refusal`. Only `RegistryUnavailable` is raised.
"""

import math
import time
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, cast

import msgspec

from fdrstream.events.records import Reason, Refusal
from fdrstream.events.registry.errors import Refused
from fdrstream.events.registry.framing import (
    PREFIX_BYTES,
    Frame,
    Headers,
    Part,
    SchemaId,
    frame_in_headers,
    frame_in_prefix,
)
from fdrstream.events.registry.readers import Reader

if TYPE_CHECKING:
    from fdrstream.events.registry.catalog import Catalog

_REMEMBERED, _REMEMBERED_KEY_BYTES = 50_000, 256
_Values = Sequence[bytes | None]


class Codecs:
    """Lookups hold the caller up for `patience` seconds at most, in any twice that time."""

    def __init__(self, catalog: "Catalog", patience: float, max_unknown_in_a_row: int) -> None:
        self.patience = patience
        self._catalog, self._max_unknown = catalog, max_unknown_in_a_row
        self._waited, self._waited_since = 0.0, -math.inf
        self._unknown_run: Counter[SchemaId] = Counter()
        self._keys: dict[tuple[Frame | None, bytes], bytes | None] = {}

    def why_waiting(self) -> str | None:
        """Asks again what the registry last failed to answer. Takes two seconds at most."""
        return self._catalog.why_waiting()

    def values(
        self, values: _Values, headers: Sequence[Headers | None] | None, max_bytes: int
    ) -> tuple[list[bytes | None], dict[int, Refusal]]:
        """The texts, and the refusals by row. A value that names no schema stays as it is."""
        texts, refused = list(values), dict[int, Refusal]()
        groups = _rows_by_frame(values, headers)
        readers = self._find({frame.schema for frame in groups if isinstance(frame, Frame)})
        unknown: Counter[SchemaId] = Counter()
        for frame, rows in groups.items():
            reader = readers[frame.schema] if isinstance(frame, Frame) else frame
            if isinstance(reader, Refusal):
                refused |= dict.fromkeys(rows, reader)
                if reader.reason is Reason.UNKNOWN_SCHEMA:
                    unknown[cast(Frame, frame).schema] += len(rows)
                continue
            whole = len(rows) == len(values)
            records = cast(list[bytes], texts if whole else [values[row] for row in rows])
            results = _read(reader, cast(Frame, frame), records, max_bytes, "value")
            if whole and Refusal not in map(type, results):
                texts = cast(list[bytes | None], results)
                continue
            for row, result in zip(rows, results, strict=True):
                if isinstance(result, Refusal):
                    refused[row] = result
                else:
                    texts[row] = result
        self._note_unknown(unknown, len(values))
        for row in refused:
            texts[row] = None
        return texts, refused

    def key(
        self, key: bytes | None, headers: Headers | None, max_bytes: int
    ) -> bytes | Refusal | None:
        """A string or a number gives its text, null gives None, and a record gives JSON."""
        if key is None:
            return None
        named = frame_in_headers(headers, "key") if headers else None
        if isinstance(named, Refusal):
            return named
        if (named, key) in self._keys:
            return self._keys[named, key]
        if (frame := named or frame_in_prefix(key)) is None:
            return key
        reader = self._find([frame.schema])[frame.schema]
        if isinstance(reader, Refusal):
            return Refusal(reader.reason, f"the key: {reader.detail}")
        [text] = _read(reader, frame, [key], max_bytes, "key")
        if isinstance(text, Refusal):
            return text
        if len(self._keys) >= _REMEMBERED:
            self._keys.clear()
        if len(key) + len(text) <= _REMEMBERED_KEY_BYTES:
            self._keys[named, key] = _unquoted(text)
        return _unquoted(text)

    def zero_hint(self, value: bytes | None, headers: Headers | None) -> str:
        """A clause for the dead letter of a value that `values` has seen. It never raises."""
        frame = frame_in_headers(headers or (), "value") or frame_in_prefix(value or b"")
        if value is None or not isinstance(frame, Frame):
            return ""
        reader = self._catalog.known(frame.schema)
        if isinstance(reader, Refusal):
            return ""
        if not (names := reader.zeros(value[frame.skip :], frame.message)):
            return ""
        return (
            f"; zero or unset, which a plain proto3 number cannot tell apart: {', '.join(names)}; "
            "declare such fields optional"
        )

    def _find(self, ids: Collection[SchemaId]) -> dict[SchemaId, Reader | Refusal]:
        started = time.monotonic()
        if started - self._waited_since > 2 * self.patience:
            self._waited, self._waited_since = 0, started
        try:
            return self._catalog.find(ids, max(0, self.patience - self._waited))
        finally:
            self._waited += time.monotonic() - started

    def _note_unknown(self, unknown: Counter[SchemaId], records: int) -> None:
        """Stray bytes make many different ids. One id over and over is a real producer's."""
        if unknown.total() < records or len(self._unknown_run) > _REMEMBERED:
            self._unknown_run.clear()
            return
        for schema, more in unknown.items():
            if 0 < self._max_unknown <= (count := self._unknown_run[schema] + more):
                raise self._catalog.unavailable(
                    f"has no {schema}, which {count} records in a row name; if it is the right "
                    "registry, set registry.max_unknown_in_a_row = 0 to make them dead letters"
                )
        self._unknown_run.update(unknown)


def _rows_by_frame(
    values: _Values, headers: Sequence[Headers | None] | None
) -> Mapping[Frame | Refusal, Sequence[int]]:
    """Leaves out the values that name no schema."""
    if not any(headers or ()) and values and all(values):
        records = cast(Sequence[bytes], values)
        if frame := frame_in_prefix(records[0]):
            size = frame.skip
            if [record[:size] for record in records].count(records[0][:size]) == len(records):
                return {frame: range(len(records))}
    by_prefix: defaultdict[bytes, list[int]] = defaultdict(list)
    by_frame: defaultdict[Frame | Refusal, list[int]] = defaultdict(list)
    for row, value in enumerate(values):
        if value is None:
            continue
        if headers and (own := headers[row]) and (named := frame_in_headers(own, "value")):
            by_frame[named].append(row)
        elif length := PREFIX_BYTES.get(value[:1]):
            by_prefix[value[:length]].append(row)
    for prefix, rows in by_prefix.items():
        if frame := frame_in_prefix(prefix):
            by_frame[frame] = rows
    return by_frame


def _read(
    reader: Reader, frame: Frame, records: list[bytes], max_bytes: int, part: Part
) -> Sequence[bytes | Refusal]:
    """All at once, or if that fails, each half by itself."""
    try:
        skip = frame.skip
        bodies = [record[skip:] for record in _within(max_bytes, records, f"the {part}")]
        what = f"as JSON, the {part}"
        return _within(max_bytes, reader.read(bodies, frame.message, max_bytes), what)
    except Exception as error:  # the libraries raise all kinds for damaged bytes
        if isinstance(error, Refused):
            refusal = error.refusal
        else:
            cause = "it ends too soon" if isinstance(error, EOFError) else str(error)[:200]
            refusal = Refusal(
                Reason.UNDECODABLE, f"the {part} does not fit {frame.schema}: {cause}"
            )
    if len(records) == 1:
        return [refusal]
    middle = len(records) // 2
    halves = records[:middle], records[middle:]
    return [one for half in halves for one in _read(reader, frame, half, max_bytes, part)]


def _within(max_bytes: int, items: list[bytes], what: str) -> list[bytes]:
    if (size := max(map(len, items))) > max_bytes:
        raise Refused(Reason.TOO_LARGE, f"{what} has {size} bytes; the limit is {max_bytes}")
    return items


def _unquoted(text: bytes) -> bytes | None:
    try:
        name = msgspec.json.decode(text, type=str | None)
    except (msgspec.DecodeError, ValueError, RecursionError):
        return text
    return cast(bytes | None, name and name.encode()) or None
