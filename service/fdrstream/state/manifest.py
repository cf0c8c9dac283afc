"""The record that ties a home's state to the positions that it was read to."""

import re

import msgspec

from fdrstream.state.versions import FORMAT_VERSION, DamagedState, check_record_version

MANIFEST_KEY = b"manifest"
# Every home's manifest from the first commit of an import or a rebuild until its last.
UNFINISHED = b'{"version":"unfinished import"}'


class UnfinishedImport(DamagedState):
    def __init__(self) -> None:
        super().__init__(
            "an import or a rebuild was cut short, or is still running: run the same "
            "`fdrstream state` command again"
        )


def commit_note(number: int) -> str:
    """What the group's offsets carry, to say which commit they belong to."""
    return f"fdrstream commit {number}"


def commit_number(note: str) -> int | None:
    """None for an offset that was set by hand, or by another program."""
    found = re.fullmatch(r"fdrstream commit (\d+)", note)
    return int(found[1]) if found else None


class Progress(msgspec.Struct, omit_defaults=True):
    """How far a topic was read, by partition.

    `epochs` has the leader epoch under which the log reached each offset, where that is known.
    A log that was cut and has grown again ends that epoch before the offset.
    """

    topic_id: str
    offsets: dict[int, int]
    epochs: dict[int, int] = msgspec.field(default_factory=dict)


class Manifest(msgspec.Struct):
    """Written with every commit of a shard.

    Its offsets, not the group's, say where to read next: they are stored with the state that
    they describe, so resetting the group can neither repeat nor skip a test. Its totals show
    whether a restore found everything.
    """

    version: int
    homes: int
    commits: int
    streams: int
    tests: int
    inputs: dict[str, Progress]

    @classmethod
    def first(cls, homes: int) -> "Manifest":
        return cls(FORMAT_VERSION, homes, 0, 0, 0, {})

    @classmethod
    def parse(cls, value: bytes) -> "Manifest":
        if value == UNFINISHED:
            raise UnfinishedImport
        check_record_version(MANIFEST_KEY, value)
        try:
            return msgspec.json.decode(value, type=cls)
        except ValueError as error:
            raise DamagedState(f"the manifest cannot be read: {error}") from None
