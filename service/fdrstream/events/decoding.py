"""Bytes to events. Any bytes give exactly one `Event` or `Refusal`, and never an exception.

The pydantic model decides what a record means. Small, well-typed records take a shortcut
through msgspec, and anything that it does not accept goes to the model.
"""

import codecs
import json
from collections.abc import Sequence
from operator import length_hint
from typing import Any, NamedTuple, cast

import msgspec
import numpy as np
from pydantic import ValidationError
from pydantic_core import from_json

from fdrstream.errors import excerpt
from fdrstream.events.mapping import NAME_FIELDS, FieldMapping
from fdrstream.events.models import ResultEvent
from fdrstream.events.records import MAX_NAME_LENGTH, Event, Reason, Refusal
from fdrstream.events.summaries import fill_p_values
from fdrstream.validation import explain

MAX_DEPTH = 32
_SHORTCUT_BYTES = 4096
_shortcut = msgspec.json.Decoder(Event).decode


class Decoded(NamedTuple):
    """The tests of some records, in order."""

    events: list[Event | Refusal]
    rows: Sequence[int]  # each one's record
    items: Sequence[int | None]  # its place in that record, if that is a record of several
    skipped_records: int = 0
    skipped_items: int = 0


class Decoder:
    def __init__(self, mapping: FieldMapping, max_record_bytes: int) -> None:
        self._mapping = mapping
        self._max_bytes = max_record_bytes
        # No record of this size can outgrow the limit when its fields are written again.
        self._shortcut_bytes = min(_SHORTCUT_BYTES, max_record_bytes // 16)

    def decode(self, keys: Sequence[bytes | None], values: Sequence[bytes | None]) -> Decoded:
        return Decoded(self.parse(keys, values), range(len(values)), [None] * len(values))

    def parse(
        self, keys: Sequence[bytes | None], values: Sequence[bytes | None]
    ) -> list[Event | Refusal]:
        """Events come out with a stream. `with_p_values` completes those that carry summaries."""
        if self._mapping.sources:
            return list(map(self.by_model, keys, values))
        texts = cast(Sequence[bytes], values)
        if not all(values) or (texts and texts[0][0] != ord("{")):
            texts = [_unwrapped(value or b"") for value in values]
        plain = self._plain(keys, texts)
        events: list[Any]
        try:
            events = list(map(_shortcut, texts)) if all(plain) else []
        except msgspec.DecodeError:
            events = []
        events = events or list(map(_try_shortcut, texts, plain))
        odd = [
            n for n, e in enumerate(events) if e is None or not e.stream or type(e.id) is not str
        ]
        for row in odd:
            if event := events[row]:
                event.id, event.stream = str(event.id), event.stream or _key_text(keys[row])
            if not event or not event.stream:
                events[row] = self.by_model(keys[row], values[row])
        return events

    def _plain(self, keys: Sequence[bytes | None], texts: Sequence[bytes]) -> list[bool]:
        """Which records are free of all that msgspec would skip over and the model refuse."""
        lengths = np.fromiter(map(len, texts), np.intp, len(texts))
        key_lengths = np.fromiter(map(length_hint, keys), np.intp, len(keys))  # 0 for None
        joined = b"".join(texts)
        # Setting bit 5 turns [ into {.
        brackets = np.flatnonzero(np.frombuffer(joined, np.uint8) | 32 == ord("{"))
        depth_at_most = np.diff(brackets.searchsorted(lengths.cumsum()), prepend=0)
        plain = (lengths > 0) & (depth_at_most <= MAX_DEPTH) & (key_lengths <= MAX_NAME_LENGTH)
        plain &= lengths + key_lengths <= self._shortcut_bytes
        if not joined.isascii() or b"\\" in joined:
            plain &= [_utf8_fault(text) is None and b"\\ud" not in text.lower() for text in texts]
        return cast(list[bool], plain.tolist())

    def by_model(self, key: bytes | None, value: bytes | None) -> Event | Refusal:
        if (size := len(key or b"") + len(value or b"")) > self._max_bytes:
            return self._too_large("the record has", size)
        text = _unwrapped(value or b"")
        payload = _json_object(text)
        if isinstance(payload, Refusal):
            return payload
        try:
            fields = {**payload, **self._mapping.evidence(payload), **self._names(text, payload)}
            model = ResultEvent.model_validate(fields)
        except ValidationError as error:
            return Refusal(Reason.INVALID_FIELD, explain(error))
        except ValueError as error:
            return Refusal(Reason.INVALID_FIELD, str(error))
        event = Event(**{name: value for name, value in vars(model).items() if value is not None})
        event.stream = event.stream or _key_text(key)
        return self._fault(event, key) or event

    def stream_named_in(self, value: bytes) -> str:
        """As far as can be told, for a record that is refused. Empty if there is none."""
        payload = _json_object(value)
        try:
            name = self._names(value, payload)["stream"] if isinstance(payload, dict) else None
        except ValueError:
            return ""
        return str(name) if type(name) in (str, int) else ""

    def _names(self, text: bytes, payload: dict[str, Any]) -> dict[str, Any]:
        if self._mapping.has_decimal_name(payload):
            # A number counts as its text, so 1.10 must not become 1.1.
            payload = json.loads(text, parse_float=str)
        return self._mapping.names(payload)

    def _fault(self, event: Event, key: bytes | None) -> Refusal | None:
        if not event.stream:
            cause = f"the key {excerpt(key)} is not a name" if key else "the record has no key"
            return Refusal(Reason.MISSING_STREAM, f"stream is absent or empty, and {cause}")
        for field in NAME_FIELDS:
            if (length := len(getattr(event, field))) > MAX_NAME_LENGTH:
                detail = f"{field} has {length} characters; the limit is {MAX_NAME_LENGTH}"
                return Refusal(Reason.TOO_LARGE, detail)
        echoed = (event.stream, event.stream, event.id, event.timestamp, event.metadata)
        if (size := len(msgspec.json.encode(echoed))) > self._max_bytes:
            return self._too_large("in the decision, names, timestamp and metadata take", size)
        return None

    def _too_large(self, what: str, size: int) -> Refusal:
        return Refusal(Reason.TOO_LARGE, f"{what} {size} bytes; the limit is {self._max_bytes}")


def _try_shortcut(text: bytes, plain: bool) -> Event | None:
    try:
        return _shortcut(text) if plain else None
    except msgspec.DecodeError:
        return None


def with_p_values(parsed: list[Event | Refusal]) -> list[Event | Refusal]:
    rows = [row for row, item in enumerate(parsed) if type(item) is Event and item.p_value is None]
    if rows:
        lacking = parsed if len(rows) == len(parsed) else [parsed[row] for row in rows]
        for position, refusal in fill_p_values(cast(list[Event], lacking)).items():
            parsed[rows[position]] = refusal
    return parsed


def _key_text(key: bytes | None) -> str:
    try:
        return key.decode() if key and key[0] else ""  # a leading zero byte marks a binary key
    except UnicodeDecodeError:
        return ""


def _unwrapped(value: bytes) -> bytes:
    if value[:1] == b"\0" and len(value) > 5:  # Schema Registry: a zero byte and a schema id
        value = value[5:]
    return value.removeprefix(codecs.BOM_UTF8)


def _utf8_fault(text: bytes) -> int | None:
    try:
        text.decode()
    except UnicodeDecodeError as error:
        return error.start
    return None


def _json_object(text: bytes) -> dict[str, Any] | Refusal:
    if not text.strip():
        return Refusal(Reason.EMPTY_RECORD, "the value is null or empty")
    if (at := _utf8_fault(text)) is not None:
        return Refusal(Reason.NOT_UTF8, f"the value is not UTF-8: byte {at} is {text[at]:#04x}")
    too_deep = Refusal(Reason.TOO_DEEP, f"the value nests deeper than {MAX_DEPTH} levels")
    try:
        payload = from_json(text)
    except ValueError as error:
        if "recursion limit" in str(error):
            return too_deep
        return Refusal(Reason.INVALID_JSON, f"the value is not JSON: {error}")
    if not isinstance(payload, dict):
        return Refusal(Reason.INVALID_JSON, f"the value is not a JSON object: {excerpt(payload)}")
    if text.count(b"{") + text.count(b"[") > MAX_DEPTH and _nests_too_deep(payload):
        return too_deep
    return payload


def _nests_too_deep(payload: dict[str, Any]) -> bool:
    level: list[Any] = [payload]
    for _ in range(MAX_DEPTH):
        children = (item.values() if isinstance(item, dict) else item for item in level)
        level = [item for items in children for item in items if isinstance(item, dict | list)]
    return bool(level)
