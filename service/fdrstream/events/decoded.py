"""What the decoder makes of a batch of records."""

from collections import defaultdict
from collections.abc import Sequence
from operator import countOf, itemgetter
from typing import NamedTuple

from fdrstream.events.records import Event, Reason, Refusal

# For each record, the items that are wanted of it, or None for all.
Picks = Sequence[list[int] | None]
Test = tuple[Event | Refusal, int, int | None]


class Decoded(NamedTuple):
    """The tests of some records, in order."""

    events: list[Event | Refusal]
    rows: Sequence[int]  # each one's record; a range only if every record is one whole test
    items: Sequence[int | None]  # its place in that record, if that is a record of several
    skipped: Sequence[tuple[int, int | None]] = ()  # row and item; None for a whole record

    @property
    def skipped_records(self) -> int:
        return countOf(map(itemgetter(1), self.skipped), None)

    @property
    def skipped_items(self) -> int:
        return len(self.skipped) - self.skipped_records

    def tests(self) -> list[Test]:
        return list(zip(self.events, self.rows, self.items, strict=True))

    def with_tests(self, tests: list[Test]) -> "Decoded":
        events, rows, items = zip(*tests, strict=True) if tests else ((), (), ())
        return Decoded(list(events), rows, items, self.skipped)

    def picked(self, picks: Picks, renumbered: str = "") -> "Decoded":
        """Only the items that are asked for. The others are someone else's to test.

        The mapping may have changed since they were picked, and none may vanish for that:
        `renumbered` says why their numbers no longer hold.
        """
        found: dict[int, dict[int | None, Event | Refusal]] = defaultdict(dict)
        for event, row, item in self.tests():
            found[row][item] = event
        was_skipped = set(self.skipped)
        skipped = [place for place in self.skipped if picks[place[0]] is None]
        tests: list[Test] = []
        for row, wanted in enumerate(picks):
            its = found[row]
            for item in its if wanted is None else wanted:
                if wanted and renumbered:
                    tests.append((Refusal(Reason.INVALID_FIELD, renumbered), row, item))
                elif item in its:
                    tests.append((its[item], row, item))
                elif (row, item) in was_skipped or (row, None) in was_skipped:
                    skipped.append((row, item))
                else:
                    whole = its.get(None)
                    tests.append((whole if isinstance(whole, Refusal) else _GONE, row, item))
        return self._replace(skipped=skipped).with_tests(tests)


_GONE = Refusal(Reason.INVALID_FIELD, "under the present mapping, the record has no such item")
