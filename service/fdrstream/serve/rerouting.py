"""Sending each test to the home of its stream."""

from collections.abc import Callable, Iterator, Sequence
from operator import length_hint

import numpy as np
from msgspec.structs import astuple

from fdrstream.events.checks import too_large
from fdrstream.events.decoded import Decoded
from fdrstream.events.mapping import FieldMapping
from fdrstream.events.records import Refusal
from fdrstream.kafka_io.batches import Batch, Outgoing, spans
from fdrstream.kafka_io.headers import pack, unpack, within
from fdrstream.kafka_io.partitioning import Placement, rows_by_partition
from fdrstream.state.bundles import (
    BUNDLE_FRAMING,
    ITEM_BYTES,
    RECORD_FRAMING,
    Bundle,
    write_bundle,
)

_BUNDLE_RECORDS = 2048  # a bundle is decided in one transaction, however slow Kafka is


class Parcel:
    """Records for one home, each with the items of it that belong there, or None for all."""

    def __init__(
        self, records: Batch, picks: list[list[int] | None] | None, numbering: str, max_bytes: int
    ) -> None:
        self._records, self._picks, self._numbering = records, picks, numbering
        self.room = max_bytes - BUNDLE_FRAMING - len(numbering.encode())
        self.sizes = RECORD_FRAMING + _lengths(records.keys) + _lengths(records.values)
        if records.headers:
            self.sizes += _lengths(records.headers)
        if picks:
            self.sizes += ITEM_BYTES * _lengths(picks)

    def oversized(self) -> list[int]:
        return np.flatnonzero(self.sizes > self.room).tolist()

    def shed_headers(self) -> None:
        """From records that cannot travel with all of theirs."""
        if headers := self._records.headers:
            for row in self.oversized():
                self.sizes[row] -= len(headers[row])
                headers[row] = pack(within(unpack(headers[row]), self.room - self.sizes[row]))
                self.sizes[row] += len(headers[row])

    def bundles(self) -> Iterator[bytes]:
        """Values for the repartition topic, without the oversized records."""
        for start, end in spans(self.sizes, self.room, _BUNDLE_RECORDS):
            if self.sizes[start] <= self.room:
                bundle = Bundle(*astuple(self._records.cut(start, end)))
                if self._picks and any(self._picks[start:end]):
                    bundle.picks, bundle.numbering = self._picks[start:end], self._numbering
                yield write_bundle(bundle)


def _lengths(column: Sequence[object]) -> np.typing.NDArray[np.intp]:
    return np.fromiter(map(length_hint, column), np.intp, len(column))  # 0 for None


class Router:
    def __init__(
        self,
        homes: int,
        topic: str,
        max_bytes: int,
        mapping: FieldMapping,
        send: Callable[[Outgoing], None],
    ) -> None:
        self._home_of, self._topic, self._max_bytes = Placement(homes), topic, max_bytes
        self._mapping, self._send = mapping, send

    def send_others_home(self, batch: Batch, decoded: Decoded, here: int) -> Decoded:
        """Returns the tests that stay. A record travels once to each home, whatever its items."""
        home_of, (events, rows, items, skipped) = self._home_of, decoded
        homes = [here if type(e) is Refusal else home_of[e.stream] for e in events]
        if homes.count(here) == len(homes):
            return decoded
        tests_of = rows_by_partition(homes)
        staying = tests_of.pop(here, [])
        for home, tests in tests_of.items():
            if stranded := self._send_home(home, batch, decoded, tests):
                staying = sorted(staying + stranded)
        return Decoded(
            [events[at] for at in staying],
            [rows[at] for at in staying],
            [items[at] for at in staying],
            skipped,
        )

    def _send_home(self, home: int, batch: Batch, decoded: Decoded, tests: list[int]) -> list[int]:
        """Returns the tests whose record is too large to go, and refuses them."""
        rows, picks = _by_record(decoded, tests)
        parcel = Parcel(batch.pick(rows), picks, self._mapping.numbering, self._max_bytes)
        if not self._mapping.reads_headers:
            parcel.shed_headers()
        if values := list(parcel.bundles()):
            self._send(Outgoing(self._topic, home, [None] * len(values), values))
        if not (sizes := {rows[at]: int(parcel.sizes[at]) for at in parcel.oversized()}):
            return []
        stranded = [at for at in tests if decoded.rows[at] in sizes]
        for at in stranded:
            what = "on its way to another home, the record takes"
            decoded.events[at] = too_large(what, sizes[decoded.rows[at]], parcel.room)
        return stranded


def _by_record(
    decoded: Decoded, tests: list[int]
) -> tuple[list[int], list[list[int] | None] | None]:
    if type(decoded.rows) is range:  # each record is one test
        return tests, None
    picks: dict[int, list[int] | None] = {}
    for at in tests:
        row, item = decoded.rows[at], decoded.items[at]
        if item is None:
            picks[row] = None
        elif its := picks.get(row):
            its.append(item)
        else:
            picks[row] = [item]
    return list(picks), list(picks.values())
