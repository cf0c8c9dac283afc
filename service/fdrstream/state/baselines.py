"""Where a stream stood when it was imported, if its decisions so far were made elsewhere.

    ids/start/<name>      JSON: the place of its last decision
    ids/start-of/<key>    each of its records then, but for those under `ids/`

Only `audit` and the `state` commands read these. The service ignores every key under `ids/` that
it does not look for.
"""

from collections.abc import Mapping
from typing import NamedTuple

import msgspec

from fdrstream.errors import excerpt
from fdrstream.state.stream_records import stream_of
from fdrstream.state.versions import FORMAT_VERSION, DamagedState, check_record_version

_HEAD, _RECORD = b"ids/start/", b"ids/start-of/"

Place = tuple[int, int]  # of a decision in its stream: life, and serial


class Head(msgspec.Struct):
    place: Place
    output_id: str
    earlier: dict[int, int]  # by partition, the offset of its last decision before the import
    # The last decision on events that were in transit from another input topic.
    old_input_to: Place | None = None
    version: int = FORMAT_VERSION


class Baseline(NamedTuple):
    head: Head
    records: dict[bytes, bytes]

    def stored(self, name: str) -> dict[bytes, bytes]:
        copies = {_RECORD + key: value for key, value in self.records.items()}
        return copies | {_HEAD + name.encode(): msgspec.json.encode(self.head)}


def owner_of(key: bytes) -> str:
    """The stream of any key but the manifest."""
    if key.startswith(_HEAD):
        return key.removeprefix(_HEAD).decode(errors="replace")
    if (name := stream_of(key.removeprefix(_RECORD))) is None:
        raise DamagedState(f"the record {excerpt(key)} belongs to no stream")
    return name


def read_baselines(records: Mapping[bytes, bytes]) -> dict[str, Baseline]:
    baselines = {}
    try:
        for key in (key for key in records if key.startswith(_HEAD)):
            check_record_version(key, records[key])
            baselines[owner_of(key)] = Baseline(msgspec.json.decode(records[key], type=Head), {})
        for key in (key for key in records if key.startswith(_RECORD)):
            baselines[owner_of(key)].records[key.removeprefix(_RECORD)] = records[key]
    except (ValueError, KeyError, RecursionError) as error:
        raise DamagedState(f"the record {excerpt(key)} cannot be read: {error}") from None
    return baselines
