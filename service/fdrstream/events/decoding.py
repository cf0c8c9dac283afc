"""Records to events. Any bytes give events, refusals or a count of skips, never an exception.

A codec turns Avro or Protobuf into JSON text, so that one reader serves all formats. Small,
well-typed records with our own field names take a shortcut, straight to an `Event`.
"""

from collections.abc import Iterator
from operator import itemgetter, length_hint
from typing import Any

import msgspec
import numpy as np

from fdrstream.events.checks import GROWTH, has_evidence
from fdrstream.events.decoded import Decoded
from fdrstream.events.incoming import Column, HeaderColumn, Incoming
from fdrstream.events.json_text import plainly_sound
from fdrstream.events.mapping import FieldMapping
from fdrstream.events.payloads import PayloadReader
from fdrstream.events.records import MAX_NAME_LENGTH, Event
from fdrstream.events.registry.codecs import Codecs

_shortcut = msgspec.json.Decoder(Event).decode


class Decoder:
    def __init__(
        self,
        mapping: FieldMapping,
        max_record_bytes: int,
        max_tests: int = 10_000,
        codecs: Codecs | None = None,
    ) -> None:
        self.mapping, self.codecs, self._max_bytes = mapping, codecs, max_record_bytes
        self._reader = PayloadReader(mapping, max_record_bytes, max_tests)

    def decode(self, keys: Column, values: Column, headers: HeaderColumn | None = None) -> Decoded:
        """Events come out with a stream. Only a registry that is away makes it raise."""
        if not values:
            return Decoded([], (), ())
        records = Incoming.of(keys, values, headers, self.codecs, self._max_bytes)
        # A topic's records are much alike, so the first tells if the shortcut is worth trying.
        if not (self.mapping.is_native and _is_one_plain_test(records.texts[0])):
            return self._reader.read(records)
        events, left = self._by_shortcut(records)
        decoded = Decoded(events, range(len(events)), [None] * len(events))
        return _merged(decoded, left, self._reader.read(records.pick(left))) if left else decoded

    def stream_named_in(self, value: bytes) -> str:
        """As far as can be told, for a record that is refused. Empty if there is none."""
        return self._reader.first_stream(Incoming.of([None], [value], None, None, self._max_bytes))

    def _by_shortcut(self, records: Incoming) -> tuple[list[Any], list[int]]:
        """The events, and the rows that it leaves to the reader."""
        texts = records.texts
        lengths = np.fromiter(map(len, texts), np.intp, len(texts))
        key_lengths = np.fromiter(map(length_hint, records.keys), np.intp, len(texts))  # 0 for None
        small = (lengths + key_lengths <= self._max_bytes // GROWTH) & (
            key_lengths <= MAX_NAME_LENGTH
        )
        plain = plainly_sound(texts, lengths) & small
        try:
            events: list[Any] = list(map(_shortcut, texts)) if plain.all() else []
        except msgspec.DecodeError:
            events = []
        events = events or list(map(_try_shortcut, texts, plain.tolist()))
        odd = [
            row
            for row, e in enumerate(events)
            if e is None
            or not e.stream
            or type(e.id) is not str
            or (e.p_value is None and not has_evidence(e))
        ]
        return events, list(_incomplete(events, odd, records))


def _try_shortcut(text: bytes, plain: bool) -> Event | None:
    try:
        return _shortcut(text) if plain else None
    except msgspec.DecodeError:
        return None


def _is_one_plain_test(text: bytes) -> bool:
    try:
        return has_evidence(_shortcut(text))
    except (ValueError, RecursionError):
        return False


def _incomplete(events: list[Event | None], rows: list[int], records: Incoming) -> Iterator[int]:
    """Completes the names of the others."""
    for row in rows:
        event = events[row]
        if event is None or (event.p_value is None and not has_evidence(event)):
            yield row
            continue
        event.id = str(event.id)
        if not event.stream:
            name = records.key_text(row)
            if type(name) is str and len(name) <= MAX_NAME_LENGTH:
                event.stream, event.keyed = name, True
            else:
                yield row


def _merged(decoded: Decoded, left: list[int], rest: Decoded) -> Decoded:
    if rest.items.count(None) == len(rest.events):
        for row, event in zip(left, rest.events, strict=True):
            decoded.events[row] = event
        return decoded
    replaced = set(left)
    tests = [test for test in decoded.tests() if test[1] not in replaced]
    tests += [(event, left[row], item) for event, row, item in rest.tests()]
    return decoded.with_tests(sorted(tests, key=itemgetter(1)))
