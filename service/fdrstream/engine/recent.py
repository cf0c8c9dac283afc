"""A stream's recent tests kept to be shown."""

from collections.abc import Mapping, Sequence
from math import inf
from typing import Any, NamedTuple

from msgspec import Struct

from fdrstream.state.recent_records import PAGE_TESTS, SLOTS, TEST_BYTES, unpack_tests
from fdrstream.state.stream_records import recent_key

MOST_NEEDED = (SLOTS + 1) * PAGE_TESTS
Changes = dict[bytes, bytes | None]


class Packed(NamedTuple):
    """Many streams' new tests, each stream's together."""

    tests: bytes
    ids: bytes
    id_starts: Sequence[int]


class Recent(Struct, frozen=True, gc=False):
    """Packed as it is stored, which takes a fifth of the memory of the objects."""

    count: int = 0  # of all tests ever added
    pages: tuple[bytes, ...] = ()
    tail: bytes = b""

    @classmethod
    def read(cls, name: bytes, count: int, tail: bytes, records: Mapping[bytes, bytes]) -> "Recent":
        numbers = range(max(0, count // PAGE_TESTS - SLOTS), count // PAGE_TESTS)
        pages = tuple(records.get(recent_key(page % SLOTS, name), b"") for page in numbers)
        return cls(count, pages, tail)

    def plus(self, packed: Packed, end: int, added: int, name: bytes, out: Changes) -> "Recent":
        """With `added` more tests, whose last is just before `end`. Full pages go in `out`."""
        tests, ids, starts = packed
        count, pages, page = self.count + added, self.pages, self.tail
        start, held = end - added, self.count % PAGE_TESTS
        if held + added >= MOST_NEEDED:  # all that is kept now will be overwritten
            start, held, page = end - count % PAGE_TESTS - SLOTS * PAGE_TESTS, 0, b""
        while True:
            stop, cut = min(end, start + PAGE_TESTS - held), held * TEST_BYTES
            new_tests = tests[start * TEST_BYTES : stop * TEST_BYTES]
            page = page[:cut] + new_tests + page[cut:] + ids[starts[start] : starts[stop]]
            if held + stop - start < PAGE_TESTS:
                return Recent(count, pages, page)
            out[recent_key((count - end + start) // PAGE_TESTS % SLOTS, name)] = page
            start, held, pages, page = stop, 0, (*pages[1 - SLOTS :], page), b""

    def records(self, name: bytes) -> dict[bytes, bytes]:
        """The full pages. The tail is in the stream's own record."""
        first = self.count // PAGE_TESTS - len(self.pages)
        return {recent_key(n % SLOTS, name): page for n, page in enumerate(self.pages, first)}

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
