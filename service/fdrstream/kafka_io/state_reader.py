"""The state topic as seen from outside the group, beside the service and the log cleaner."""

from collections.abc import Callable, Iterable
from itertools import compress

from fdrstream.config.kafka import KafkaSettings
from fdrstream.engine.state_format import read_streams
from fdrstream.engine.stream import Stream
from fdrstream.errors import Failure
from fdrstream.kafka_io.admin import Admin
from fdrstream.kafka_io.batches import Batch
from fdrstream.kafka_io.consumers import LogReader
from fdrstream.state.home_log import Changes, HomeLog
from fdrstream.state.manifest import MANIFEST_KEY
from fdrstream.state.versions import DamagedState

_MOST_READS = 20


class NoStateTopic(Failure):
    def __init__(self, kafka: KafkaSettings) -> None:
        super().__init__(f"there is no state topic {kafka.state_topic}; check --group")


def latest_values(batches: Iterable[Batch]) -> dict[bytes, bytes]:
    """What compaction will leave of one partition."""
    latest: dict[bytes, bytes] = {}
    for batch in batches:
        for key, value in zip(batch.keys, batch.values, strict=True):
            if value is None:
                latest.pop(key or b"", None)
            else:
                latest[key or b""] = value
    return latest


class StateReader:
    """Holds the latest value of each key that `keep` accepts. After an error, make a new one.

    A home that is deleted from `homes` is read afresh.
    """

    def __init__(
        self, kafka: KafkaSettings, admin: Admin, keep: Callable[[bytes], bool] | None = None
    ) -> None:
        topic = admin.topics([kafka.state_topic]).get(kafka.state_topic)
        if topic is None:
            raise NoStateTopic(kafka)
        self.topic = topic
        self.homes: dict[int, HomeLog] = {}
        self.positions: dict[int, int] = {}
        self._admin, self._keep = admin, keep
        self._reader = LogReader(kafka)

    def close(self) -> None:
        self._reader.close()

    def catch_up(
        self,
        homes: Iterable[int] | None = None,
        on_batch: Callable[[], object] = lambda: None,
        wait: bool = True,
    ) -> dict[int, Changes]:
        """Reads on, and returns what whole commits have changed in the homes that made any.

        With `wait` it passes open transactions, behind which committed state can lie.
        """
        numbers = range(self.topic.size) if homes is None else list(homes)
        for number in set(numbers) - self.homes.keys():
            self.homes[number], self.positions[number] = HomeLog(), 0
        partitions = [(self.topic.name, number) for number in numbers]
        if not partitions:
            return {}
        ends = self._admin.offsets(partitions, "end" if wait else "stable")
        starts = self._admin.offsets(partitions, "start")
        starts = {at: max(start, self.positions[at[1]]) for at, start in starts.items()}
        changed: dict[int, Changes] = {}
        for batch in self._reader.read(starts, ends):
            home, keys, values = self.homes[batch.partition], batch.keys, batch.values
            if keep := self._keep:
                kept = [key == MANIFEST_KEY or keep(key or b"") for key in keys]
                keys, values = list(compress(keys, kept)), list(compress(values, kept))
            for commit in home.commits_in(keys, values):
                home.apply(commit)
                changed.setdefault(batch.partition, {}).update(commit.changes)
            on_batch()
        self.positions |= {at[1]: max(end, starts[at]) for at, end in ends.items()}
        for number in numbers:
            _ = self.homes[number].manifest  # refuses an import that is under way
        return changed

    def whole(self, number: int) -> list[Stream]:
        """Brings one home to a commit of which nothing is missing, and returns its streams.

        The cleaner drops a record as soon as a later one has its key, even one past the end that
        was read to. Reading on finds that later record, and the manifest tells when all are there.
        """
        self.catch_up([number])
        for _ in range(_MOST_READS):
            before = self.positions[number]
            self.catch_up([number])
            try:
                return checked_streams(self.homes[number])
            except DamagedState as error:
                fault = error
            if self.positions[number] == before:
                break
        raise DamagedState(f"{self.topic.name} partition {number}: {fault}")


def checked_streams(home: HomeLog) -> list[Stream]:
    if home.manifest is None:
        if home.records or any(home.unfinished.values()):
            raise DamagedState("it has lost its manifest")
        return []
    streams = read_streams(home.records)
    tests = sum(stream.procedure.tests for stream in streams)
    if (home.manifest.streams, home.manifest.tests) != (len(streams), tests):
        raise DamagedState(
            f"it has lost records: its manifest counts {home.manifest.streams} streams with "
            f"{home.manifest.tests} tests, and it holds {len(streams)} with {tests}"
        )
    return streams
