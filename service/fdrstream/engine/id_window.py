"""The ids that a stream remembers, so that no hypothesis is tested twice."""

import struct

from xxhash import xxh3_64_intdigest

# The hash, the entry and the page size are part of the state format.
_ENTRY = struct.Struct("<Qd")  # the id's hash, and its evidence
_ENTRY_BYTES = _ENTRY.size
PAGE_ENTRIES = 32
PAGE_BYTES = PAGE_ENTRIES * _ENTRY_BYTES
_BUCKET_ENTRIES = 48
_pack, _unpack_from = _ENTRY.pack, _ENTRY.unpack_from


class IdWindow:
    """The last `size` ids, with their evidence, in about a third of a dict's memory.

    `log` holds the entries in order of arrival, and is stored in pages: a full page is written
    once and deleted when the window has passed it. `buckets` hold the same entries by hash,
    oldest first, for look-up.
    """

    __slots__ = ("buckets", "first_page", "held", "log", "mask", "next_page", "size")

    def __init__(self, size: int, first_page: int = 0, log: bytes = b"") -> None:
        self.size = size
        self.log = bytearray(log)
        self.first_page = first_page
        self.next_page = first_page + len(log) // PAGE_BYTES
        self.held = min(size, len(log) // _ENTRY_BYTES)
        self._fill_buckets()

    def _fill_buckets(self) -> None:
        entries = self.log[len(self.log) - self.held * _ENTRY_BYTES :]
        count = 1
        while count * _BUCKET_ENTRIES < self.held:
            count *= 4
        self.mask = mask = count - 1
        if count == 1:
            self.buckets = [entries]
            return
        self.buckets = buckets = [bytearray() for _ in range(count)]
        for digest, evidence in _ENTRY.iter_unpack(entries):
            buckets[digest & mask] += _pack(digest, evidence)

    def recall_or_add(self, name: str, evidence: float, add: bool) -> float | None:
        """The evidence that this id came with before. If it is new and `add`, remember it."""
        digest = xxh3_64_intdigest(name.encode())
        entry = _pack(digest, evidence)
        bucket = self.buckets[digest & self.mask]
        at = bucket.find(entry[:8])
        while at >= 0:
            if at % _ENTRY_BYTES == 0:
                earlier: float = _unpack_from(bucket, at)[1]
                return earlier
            at = bucket.find(entry[:8], at + 1)
        if add:
            bucket += entry
            self.log += entry
            if (held := self.held) == self.size:
                oldest = _unpack_from(self.log, -_ENTRY_BYTES * (held + 1))[0]
                del self.buckets[oldest & self.mask][:_ENTRY_BYTES]
            else:
                self.held = held + 1
                if held == (self.mask + 1) * _BUCKET_ENTRIES:
                    self._fill_buckets()
        return None

    def tail(self) -> bytearray:
        """The entries that are in no stored page."""
        return self.log[(self.next_page - self.first_page) * PAGE_BYTES :]

    def turn_pages(self) -> dict[int, bytes | None]:
        """Pages to delete (None) and to write since the last call."""
        log, first = self.log, self.first_page
        end = first + len(log) // PAGE_BYTES
        keep_from = first + (len(log) - self.held * _ENTRY_BYTES) // PAGE_BYTES
        pages: dict[int, bytes | None] = dict.fromkeys(range(first, min(keep_from, self.next_page)))
        for page in range(max(keep_from, self.next_page), end):
            start = (page - first) * PAGE_BYTES
            pages[page] = bytes(log[start : start + PAGE_BYTES])
        del log[: (keep_from - first) * PAGE_BYTES]
        self.first_page, self.next_page = keep_from, end
        return pages
