"""All homes and the events between them as of one consistent cut, without stopping anyone."""

from collections import deque
from contextlib import closing
from typing import NamedTuple

from fdrstream.config.kafka import KafkaSettings
from fdrstream.errors import Failure
from fdrstream.kafka_io.admin import Admin
from fdrstream.kafka_io.batches import Batch, BrokerError, Partition
from fdrstream.kafka_io.consumers import LogReader
from fdrstream.kafka_io.state_reader import StateReader, checked_streams
from fdrstream.state.bundles import Bundle, read_bundle
from fdrstream.state.cut import Carried, Cut, position
from fdrstream.state.home_log import Commit, HomeLog
from fdrstream.state.manifest import Manifest
from fdrstream.state.versions import DamagedState

_MOST_TRIES = 10


class Snapshot(NamedTuple):
    records: dict[bytes, bytes]
    manifests: list[Manifest]  # by home
    input_topic: str
    transit: list[Carried]


def take_snapshot(kafka: KafkaSettings, admin: Admin) -> Snapshot:
    for _ in range(_MOST_TRIES):
        with closing(StateReader(kafka, admin)) as state:
            for home in range(state.topic.size):
                state.whole(home)
            state.catch_up()
        with closing(LogReader(kafka, strict=True)) as reader:
            if snapshot := _Attempt(kafka, admin, reader, state).run():
                return snapshot
    raise Failure(
        f"found no consistent copy in {_MOST_TRIES} tries; stop the service and run again"
    )


class _Attempt:
    """Follows both topics in rounds. Each notes all their ends, and then reads up to them."""

    def __init__(
        self, kafka: KafkaSettings, admin: Admin, reader: LogReader, state: StateReader
    ) -> None:
        self._kafka, self._admin, self._reader = kafka, admin, reader
        self._homes = _homes_in_use(kafka, state)
        self._first = self._manifests()
        self._input = _input_topic(kafka, self._first)
        self._later: list[deque[Commit]] = [deque() for _ in self._homes]
        self._carried: list[Carried] = []
        self._at: dict[Partition, int] = {
            (kafka.state_topic, home): state.positions[home] for home in range(len(self._homes))
        }

    def run(self) -> Snapshot | None:
        """None if something got in the way that another attempt may escape."""
        repartition = self._kafka.repartition_topic
        starts = self._transit_starts()
        self._at |= starts
        try:
            # 1. The bundles so far. Their senders' commits are all in the next round.
            self._round()
            sent = len(self._carried)
            # 2. The least that the cut will hold.
            self._round()
            for log, commits in zip(self._homes, self._later, strict=True):
                while commits:
                    log.apply(commits.popleft())
            # 3. The most: all commits at the instant between two rounds are consistent.
            self._round()
            # 4. The bundles of those commits, and 5. the commits of any others among them.
            self._round()
            bundles = self._carried.copy()
            self._round()
        except BrokerError:
            now = self._admin.offsets(starts, "start")
            if any(now[at] > self._at[at] for at in starts):
                return None  # the service has deleted bundles before they were read here
            raise
        if not all(map(self._came_from_input, bundles[sent:])):
            return None
        bundles[:sent] = [bundle._replace(origin=None) for bundle in bundles[:sent]]
        transit = Cut(self._homes, self._later, self._input, repartition).in_transit(bundles)
        if transit is None or not self._is_whole():
            return None
        manifests = self._manifests()
        for home, manifest in enumerate(manifests):
            start = starts.get((repartition, home), 0)
            if repartition in manifest.inputs and position(manifest, repartition, home) < start:
                self._transit_lost(f"unread records of {repartition} partition {home} are gone")
        records = {key: value for home in self._homes for key, value in home.records.items()}
        return Snapshot(records, manifests, self._input, transit)

    def _manifests(self) -> list[Manifest]:
        return [home.manifest for home in self._homes if home.manifest]

    def _transit_starts(self) -> dict[Partition, int]:
        name = self._kafka.repartition_topic
        topic = self._admin.topics([name]).get(name)
        known = {m.inputs[name].topic_id for m in self._first if name in m.inputs}
        if topic is None or known - {topic.id}:
            self._transit_lost(f"{name} is gone, or is not the topic that the group wrote")
            return {}
        starts = self._admin.offsets(topic.partitions()[: len(self._homes)], "start")
        return {at: max(start, position(self._first[at[1]], *at)) for at, start in starts.items()}

    def _transit_lost(self, what: str) -> None:
        if not self._kafka.accept_input_loss:
            raise DamagedState(
                f"{what}, so tests that were on their way between homes may be lost. If the "
                "topics were copied, export where they came from. To export without those tests, "
                "add --accept-input-loss"
            )

    def _round(self) -> None:
        ends = self._admin.offsets(self._at, "end")
        for batch in self._reader.read(self._at.copy(), ends):
            if batch.topic == self._kafka.state_topic:
                commits = self._homes[batch.partition].commits_in(batch.keys, batch.values)
                self._later[batch.partition] += commits
            else:
                self._carry(batch)
        self._at = {at: max(end, self._at[at]) for at, end in ends.items()}

    def _carry(self, batch: Batch) -> None:
        for offset, value in zip(batch.offsets, batch.values, strict=True):
            content = read_bundle(
                value, f"{batch.topic} partition {batch.partition} offset {offset}"
            )
            origin = None
            if isinstance(content, Bundle):
                ours = content.topic == self._input and content.offsets
                origin = (content.partition, content.offsets[0] if ours else -1)
            self._carried.append(Carried(batch.partition, offset, value or b"", origin))

    def _came_from_input(self, bundle: Carried) -> bool:
        """Not so a retried dead letter, or a bundle that a home passed on under a new mapping."""
        if bundle.origin is None:
            return True
        partition, offset = bundle.origin
        sender = partition % len(self._homes)
        last = (self._later[sender] or [self._homes[sender]])[-1].manifest
        at = self._input, partition
        return position(self._first[sender], *at) <= offset < position(last, *at)

    def _is_whole(self) -> bool:
        try:
            for home in self._homes:
                checked_streams(home)
        except DamagedState:
            return False  # the cleaner has been here; the next attempt tells that from damage
        return True


def _homes_in_use(kafka: KafkaSettings, state: StateReader) -> list[HomeLog]:
    counts = {home.manifest.homes for home in state.homes.values() if home.manifest}
    if not counts:
        raise Failure(f"group {kafka.group} has no state yet")
    for number in range(max(counts)):
        if number not in state.homes or state.homes[number].manifest is None:
            raise DamagedState(f"{kafka.state_topic} has no state for partition {number}")
    return [state.homes[number] for number in range(max(counts))]


def _input_topic(kafka: KafkaSettings, manifests: list[Manifest]) -> str:
    names = {name for manifest in manifests for name in manifest.inputs}
    names.discard(kafka.repartition_topic)
    if len(names) == 1:
        return names.pop()
    if kafka.input_topic not in names:
        raise Failure(f"the group has read {', '.join(sorted(names))}: name one by --input-topic")
    return kafka.input_topic
