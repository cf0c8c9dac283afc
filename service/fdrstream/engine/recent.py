"""A stream's recent tests and latest discoveries, kept to be shown."""

from collections.abc import Mapping
from math import inf
from typing import Any

from msgspec import Struct

from fdrstream.state.recent_records import (
    PAGE_TESTS,
    SLOTS,
    TEST_ITEMS,
    Discovery,
    add_discoveries,
    pack_tests,
    unpack_tests,
)
from fdrstream.state.stream_records import found_key, recent_key

_PAGE_ITEMS = PAGE_TESTS * TEST_ITEMS
Changes = dict[bytes, bytes | None]


class Recent(Struct, frozen=True, gc=False):
    """Packed as it is stored, which takes a fifth of the memory of the objects."""

    count: int = 0  # of all tests ever added
    pages: tuple[bytes, ...] = ()
    tail: bytes = b""
    discoveries: bytes = b""

    @classmethod
    def read(cls, name: bytes, count: int, tail: bytes, records: Mapping[bytes, bytes]) -> "Recent":
        numbers = range(max(0, count // PAGE_TESTS - SLOTS), count // PAGE_TESTS)
        pages = tuple(records.get(recent_key(page % SLOTS, name), b"") for page in numbers)
        return cls(count, pages, tail, records.get(found_key(name), b""))

    def plus(self, items: list[Any], found: list[Discovery], name: bytes, out: Changes) -> "Recent":
        """With these tests and discoveries. Records that change are put in `out`."""
        pages, tail, discoveries = self.pages, self.tail, self.discoveries
        count = self.count + len(items) // TEST_ITEMS
        first, end = self.count // PAGE_TESTS, count // PAGE_TESTS
        if end > first:
            for page in range(max(first, end - SLOTS), end):
                start = page * _PAGE_ITEMS - self.count * TEST_ITEMS
                packed = pack_tests(items[max(start, 0) : start + _PAGE_ITEMS])
                out[recent_key(page % SLOTS, name)] = packed = (
                    tail + packed if start < 0 else packed
                )
                pages = (*pages[1 - SLOTS :], packed)
            tail, items = b"", items[end * _PAGE_ITEMS - self.count * TEST_ITEMS :]
        if found:
            out[found_key(name)] = discoveries = add_discoveries(discoveries, found)
        return Recent(count, pages, tail + pack_tests(items), discoveries)

    def records(self, name: bytes) -> dict[bytes, bytes]:
        """All but the tail, which is in the stream's own record."""
        first = self.count // PAGE_TESTS - len(self.pages)
        records = {recent_key(n % SLOTS, name): page for n, page in enumerate(self.pages, first)}
        return records | ({found_key(name): self.discoveries} if self.discoveries else {})

    def tests(self, scored: bool) -> list[dict[str, Any]]:
        """`scored`: they are closed hypotheses, judged by a score in place of a p-value."""
        tests = [test for page in self.pages for test in unpack_tests(page, PAGE_TESTS)]
        tests += unpack_tests(self.tail, self.count % PAGE_TESTS)
        rows = []
        for index, name, value, level, direction in tests[-SLOTS * PAGE_TESTS :]:
            row = {"index": index, "id": name, "p_value": min(value, 1.0), "level": level}
            row |= {"discovery": value <= level, "direction": direction}
            if scored:
                outcome = "discovery" if value <= level else "no_discovery"
                row |= {"score": value if value < inf else None, "outcome": outcome}
            rows.append(row)
        return rows


NOTHING_RECENT = Recent()
