"""The ids of one stream's latest tests, in order."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray
from xxhash import xxh3_64_intdigest

from fdrstream.state.stream_records import ENTRY, PAGE_BYTES, PAGE_ENTRIES

Digests = NDArray[np.uint64]


def digests(streams: Sequence[str], ids: Sequence[str]) -> Digests:
    """Part of the state format. No digest is 0, and a missing id has `NO_ID`."""
    names: Iterable[str] = map("\n".join, zip(streams, ids, strict=True))
    if "\n" in "".join(streams) or not all(ids):
        names = map(_joined, streams, ids)
    hashes = np.fromiter(map(xxh3_64_intdigest, map(str.encode, names)), np.uint64, len(ids))
    return np.maximum(hashes, np.uint64(1))


def _joined(stream: str, name: str) -> str:
    """A newline ends the stream's name. One that contains a newline is told by its length."""
    if not name:
        return ""
    return f"\n{len(stream)}\n{stream}{name}" if "\n" in stream else f"{stream}\n{name}"


NO_ID = digests([""], [""])[0]


class IdLog:
    """One entry per test, from the start of `first_page` on.

    A full page is written once, and deleted when the window has passed it.
    """

    __slots__ = ("entries", "first_page", "next_page")

    def __init__(self, first_page: int = 0, entries: bytes = b"") -> None:
        self.entries = bytearray(entries)
        self.first_page = first_page
        self.next_page = first_page + len(entries) // PAGE_BYTES

    def __len__(self) -> int:
        return len(self.entries) // ENTRY.size

    @property
    def last_index(self) -> int:
        return self.first_page * PAGE_ENTRIES + len(self)

    def add(self, digest: int, evidence: float) -> None:
        self.entries += ENTRY.pack(digest, evidence)

    def evidence_at(self, index: int) -> float | None:
        at = index - 1 - self.first_page * PAGE_ENTRIES
        return ENTRY.unpack_from(self.entries, at * ENTRY.size)[1] if 0 <= at < len(self) else None

    def evidence(self, digest: int, age: int) -> float | None:
        """Of the test that has `age` later ones in the log, if it has this digest."""
        if age >= len(self):
            return None
        found, evidence = ENTRY.unpack_from(self.entries, -(age + 1) * ENTRY.size)
        return float(evidence) if found == digest else None

    def tail(self) -> bytearray:
        """The entries that are in no stored page."""
        return self.entries[(self.next_page - self.first_page) * PAGE_BYTES :]

    def turn_pages(self, window: int) -> dict[int, bytes | None]:
        """Pages to delete (None) and to write since the last call."""
        entries, first = self.entries, self.first_page
        end = first + len(entries) // PAGE_BYTES
        keep_from = first + max(0, len(self) - window) // PAGE_ENTRIES
        pages: dict[int, bytes | None] = dict.fromkeys(range(first, min(keep_from, self.next_page)))
        for page in range(max(keep_from, self.next_page), end):
            start = (page - first) * PAGE_BYTES
            pages[page] = bytes(entries[start : start + PAGE_BYTES])
        del entries[: (keep_from - first) * PAGE_BYTES]
        self.first_page, self.next_page = keep_from, end
        return pages
