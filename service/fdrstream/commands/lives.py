"""Stored streams by name and life. A name that is retired and allowed again has several."""

import math

from fdrstream.commands.stored_streams import Stored
from fdrstream.engine.stream import StreamSummary
from fdrstream.errors import excerpt
from fdrstream.procedures import parse_policy
from fdrstream.state.stream_records import Life
from fdrstream.state.versions import DamagedState

Key = tuple[str, int]


class Lives:
    def __init__(self, stored: Stored | None) -> None:
        self.exist, stored = stored is not None, stored or Stored()
        self.baselines = stored.baselines
        self.ended = {
            (name, number): _summary(name, life)
            for name, marker in stored.retired.items()
            for number, life in enumerate(marker.lives, 1)
        }
        self.summaries = self.ended | {(s.stream, s.life): s for s in stored.streams.values()}

    def going_on(self, key: Key) -> StreamSummary | None:
        return None if key in self.ended else self.summaries.get(key)

    def records(self, key: Key) -> int:
        return self.summaries[key].records if key in self.summaries else 0

    def imported(self, key: Key) -> int:
        """How many of its decisions were made before its baseline."""
        if (baseline := self.baselines.get(key[0])) is None:
            return 0
        life, serial = baseline.head.place
        return self.records(key) if key[1] < life else serial if key[1] == life else 0


def _summary(name: str, life: Life) -> StreamSummary:
    try:
        policy = parse_policy(life.policy)
    except ValueError as error:
        raise DamagedState(f"the retired stream {excerpt(name)} cannot be read: {error}") from None
    unknown = math.nan
    return StreamSummary(
        name, policy, life.tests, life.discoveries, unknown, unknown, None, records=life.records
    )
