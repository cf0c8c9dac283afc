"""The record that ties a home's state to the positions that it was read to."""

import msgspec

from fdrstream.state.versions import FORMAT_VERSION, DamagedState, check_record_version

MANIFEST_KEY = b"manifest"


class Progress(msgspec.Struct):
    topic_id: str
    offsets: dict[int, int]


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
        check_record_version(MANIFEST_KEY, value)
        try:
            return msgspec.json.decode(value, type=cls)
        except ValueError as error:
            raise DamagedState(f"the manifest cannot be read: {error}") from None
