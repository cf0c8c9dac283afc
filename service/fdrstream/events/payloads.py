"""The general way from records to events: parse, take apart, select, read the fields, check."""

import json
from itertools import compress
from operator import and_, length_hint, not_
from typing import Any

import msgspec
import numpy as np

from fdrstream.events.checks import (
    check_echoes,
    complete_names,
    lacks_evidence,
    overgrown,
    too_large,
)
from fdrstream.events.decoded import Decoded
from fdrstream.events.envelopes import envelope_hint
from fdrstream.events.fields import events_of
from fdrstream.events.incoming import Incoming
from fdrstream.events.items import Gap, Items
from fdrstream.events.json_text import parse_strictly, sound
from fdrstream.events.mapping import FieldMapping
from fdrstream.events.records import Event, Reason, Refusal
from fdrstream.events.skimming import root_keys, skimmer


class PayloadReader:
    def __init__(self, mapping: FieldMapping, max_bytes: int, max_tests: int) -> None:
        self._mapping, self._max_bytes, self._max_tests = mapping, max_bytes, max_tests
        self._skim, self._root_keys = skimmer(mapping), root_keys(mapping)
        self._outside = {path for path in mapping.all_paths if path.is_outside}

    def read(self, records: Incoming) -> Decoded:
        outside = {path.text: records.outside(path) for path in self._outside}
        sizes = self._sizes(records)
        payloads = self._payloads(records, sizes)
        items = self._items(payloads, outside)
        limits = self._max_tests, self._max_bytes
        if refusals := overgrown(items, self._mapping.all_paths, sizes, *limits):
            for row, refusal in refusals.items():
                payloads[row] = Gap(refusal)
            items = self._items(payloads, outside)
        wanted = self._wanted(items)
        skipped = _skip(items, wanted)

        def as_written(rows: set[int]) -> Items:
            again = payloads.copy()
            for row in rows:
                again[row] = json.loads(records.texts[row], parse_float=str)
            written = self._items(again, outside)
            written.keep(wanted)
            return written

        events = events_of(items, self._mapping, as_written)
        decoded = Decoded(events, items.rows, items.numbers, skipped)
        complete_names(decoded, records)
        if not self._mapping.sources:
            _name_envelopes(decoded, records)
        check_echoes(events, max(sizes), self._max_bytes)
        return decoded

    def first_stream(self, records: Incoming) -> str:
        """The name alone, whatever faults the other fields have."""
        if isinstance(parse_strictly(records.texts[0]), Refusal):
            return ""
        items = self._items([json.loads(records.texts[0], parse_float=str)], {})
        parts = [items.column(path)[0] for path in self._mapping.parts["stream"]]
        if any(type(part) not in (str, int) or part == "" for part in parts):
            return ""
        return self._mapping.templates.get("stream", "{}").format(*parts)

    def _sizes(self, records: Incoming) -> list[int]:
        columns = records.keys, records.values
        sizes = sum(np.fromiter(map(length_hint, column), np.intp) for column in columns)
        if self._mapping.reads_headers and records.headers:
            sizes += np.array([sum(len(v or b"") for _, v in its) for its in records.headers])
        return np.maximum(sizes, list(map(len, records.texts))).tolist()  # type: ignore[no-any-return]

    def _payloads(self, records: Incoming, sizes: list[int]) -> list[Any]:
        texts = records.texts
        skimmable = sound(texts)
        if all(skimmable) and max(sizes) <= self._max_bytes and not records.refused:
            try:
                payloads = list(map(self._skim, texts))
                if set(map(type, payloads)) == {dict}:
                    return payloads
            except msgspec.DecodeError:
                pass
        return [
            self._payload(records, row, sizes[row], skimmable[row]) for row in range(len(texts))
        ]

    def _payload(self, records: Incoming, row: int, size: int, skimmable: bool) -> Any:
        if refusal := records.refused.get(row):
            return Gap(refusal)
        if size > self._max_bytes:
            return Gap(too_large("the record has", size, self._max_bytes))
        text = records.texts[row]
        if skimmable:
            try:
                if type(payload := self._skim(text)) is dict:
                    return payload
            except msgspec.DecodeError:
                pass
        payload = parse_strictly(text)
        if not isinstance(payload, Refusal):
            return payload
        detail = payload.detail + records.hint(records.values[row], row)
        # A rule can skip a tombstone, as a record that lacks every field.
        return Gap(Refusal(payload.reason, detail), int(payload.reason is Reason.EMPTY_RECORD))

    def _items(self, payloads: list[Any], outside: dict[str, list[Any]]) -> Items:
        items = Items(payloads, self._mapping, outside)
        items.take_apart(self._max_tests, self._root_keys)
        return items

    def _wanted(self, items: Items) -> list[bool]:
        wanted = [True] * len(items)
        for rule in self._mapping.selection.rules:
            passes = rule.passes(items.column(rule.path))
            for at, gap in items.gaps().items():  # a rule must not hide what it could not read
                passes[at] |= len(rule.path.lists) >= gap.readable and not rule.path.is_outside
            wanted = list(map(and_, wanted, passes))
        return wanted


def _skip(items: Items, wanted: list[bool]) -> list[tuple[int, int | None]]:
    """Leaves the items that are wanted, and returns the others."""
    if all(wanted):
        return []
    dropped = list(compress(zip(items.rows, items.numbers, strict=True), map(not_, wanted)))
    before = set(items.rows)
    items.keep(wanted)
    if not (gone := before.difference(items.rows)):
        return dropped
    return list(dict.fromkeys((at[0], None) if at[0] in gone else at for at in dropped))


def _name_envelopes(decoded: Decoded, records: Incoming) -> None:
    for at, (event, row, item) in enumerate(zip(*decoded[:3], strict=True)):
        if item is not None:
            continue
        if isinstance(event, Event):
            if not lacks_evidence(event):
                continue
            event = Refusal(Reason.MISSING_EVIDENCE, "p_value is absent or empty")
        elif event.reason is not Reason.MISSING_STREAM:
            continue
        if hint := envelope_hint(records.texts[row]):
            decoded.events[at] = Refusal(event.reason, event.detail + hint)
