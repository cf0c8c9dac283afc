"""The values of `<group>.retried`: which dead letters have been published again."""

import msgspec

from fdrstream.state.versions import DamagedState

# A letter's partition and offset, and its record's. Together they outlast a topic made anew.
Mark = tuple[int, int, int, int]


class _Marks(msgspec.Struct):
    version: int
    letters: list[Mark]


def write_marks(letters: list[Mark]) -> bytes:
    return msgspec.json.encode(_Marks(1, letters))


def read_marks(value: bytes | None, where: str) -> list[Mark]:
    try:
        if (marks := msgspec.json.decode(value or b"", type=_Marks)).version == 1:
            return marks.letters
    except (ValueError, RecursionError):
        pass
    raise DamagedState(f"{where} is in an unknown format, so a letter might be published twice")
