"""Taking over shards. It refuses wherever going on could lose or repeat a test."""

import logging
from collections.abc import Callable, Iterator
from contextlib import closing

import msgspec

from fdrstream.config.settings import Settings
from fdrstream.engine.engine import Engine
from fdrstream.errors import excerpt
from fdrstream.events.records import Decision
from fdrstream.kafka_io.admin import Admin
from fdrstream.kafka_io.batches import Batch, Partition
from fdrstream.kafka_io.consumers import GroupMember, LogReader
from fdrstream.kafka_io.partitioning import Placement
from fdrstream.serve.layout import START_AFRESH, Layout, resized
from fdrstream.serve.shard import Shard, latest_values
from fdrstream.state.manifest import MANIFEST_KEY, Manifest, Progress, commit_number
from fdrstream.state.versions import DamagedState

log = logging.getLogger(__name__)
_RECENT_DECISIONS = 10_000


class Restorer:
    """`keep_alive` is called whenever there is a wait, and raises if ownership has changed."""

    def __init__(
        self,
        settings: Settings,
        layout: Layout,
        admin: Admin,
        group: GroupMember,
        keep_alive: Callable[[], None],
        on_progress: Callable[[], None],
    ) -> None:
        self._settings, self._kafka = settings, settings.kafka
        self._layout, self._admin, self._group = layout, admin, group
        self._keep_alive, self._on_progress = keep_alive, on_progress

    def take_over(self, owned: frozenset[Partition], held: dict[int, Shard]) -> dict[int, Shard]:
        """Shards for the `owned` partitions, reusing those `held` that nobody has touched since."""
        homes = sorted(number for topic, number in owned if topic == self._kafka.repartition_topic)
        shards, fresh = {}, []
        for home in homes:
            # 1. Wait out any transaction of the last owner that could still commit.
            fence = self._group.committed((self._kafka.repartition_topic, home), self._keep_alive)
            last_commit = commit_number(fence.note) if fence else None
            # 2. Read the state, unless the last commit was our own.
            shard = held.get(home)
            if shard is None or shard.manifest.commits != last_commit:
                shard = self._restore(home, last_commit)
            shard.partitions = sorted(at for at in owned if at[1] % self._layout.homes == home)
            shards[home] = shard
            if shard.manifest.commits == 0:
                fresh.append(shard)
        # 3. No state must mean no past.
        if fresh:
            self._check_never_ran(fresh)
        # 4. The input must still hold all that is unread.
        starts, ends = self._admin.offsets(owned, "start"), self._admin.offsets(owned, "end")
        for shard in shards.values():
            self._place(shard, starts, ends)
        return shards

    def _read(self, partitions: list[Partition], last: int | None = None) -> Iterator[Batch]:
        # The high watermark, because committed records can lie behind an open transaction.
        ends = self._admin.offsets(partitions, "end")
        starts = self._admin.offsets(partitions, "start")
        if last:
            starts = {at: max(start, ends[at] - last) for at, start in starts.items()}
        if starts == ends:
            return
        with closing(LogReader(self._kafka)) as reader:
            for batch in reader.read(starts, ends, self._keep_alive):
                self._on_progress()
                yield batch

    def _restore(self, home: int, last_commit: int | None) -> Shard:
        where = f"{self._kafka.state_topic} partition {home}"
        records = latest_values(self._read([(self._kafka.state_topic, home)]))
        try:
            stored = records.pop(MANIFEST_KEY, None)
            manifest = Manifest.parse(stored) if stored else Manifest.first(self._layout.homes)
            engine = Engine(self._settings.policies, self._settings.limits, records)
        except DamagedState as error:
            raise DamagedState(f"{where}: {error}") from None
        self._check_homes(manifest)
        if (manifest.streams, manifest.tests) != (len(engine.streams), engine.tests):
            raise DamagedState(
                f"{where} has lost records: its manifest counts {manifest.streams} streams with "
                f"{manifest.tests} tests, and it holds {len(engine.streams)} with {engine.tests}. "
                f"{START_AFRESH}"
            )
        if (last_commit or 0) > manifest.commits:
            raise DamagedState(
                f"{where} has lost records: it ends at commit {manifest.commits}, and the group "
                f"has made {last_commit}. {START_AFRESH}"
            )
        return Shard(home, engine, manifest, [])

    def _check_homes(self, manifest: Manifest) -> None:
        if manifest.homes != self._layout.homes:
            raise resized(self._kafka, self._layout.homes, manifest.homes)

    def _check_never_ran(self, fresh: list[Shard]) -> None:
        kafka, topics = self._kafka, self._layout.topics
        homes = {shard.home for shard in fresh}
        others = [at for at in topics[kafka.state_topic].partitions() if at[1] not in homes]
        for batch in self._read(others):
            if MANIFEST_KEY in batch.keys:
                self._check_homes(
                    Manifest.parse(batch.values[batch.keys.index(MANIFEST_KEY)] or b"")
                )
                break
        lost = f"{kafka.state_topic} has no state for partition"
        for shard in fresh:
            if any(self._group.committed(at, self._keep_alive) for at in shard.partitions):
                raise DamagedState(
                    f"{lost} {shard.home}, though group {kafka.group} has offsets. {START_AFRESH}"
                )
        home_of = Placement(self._layout.homes)
        for stream in self._recently_decided_streams():
            if home_of[stream] in homes:
                raise DamagedState(
                    f"{lost} {home_of[stream]}, though {kafka.output_topic} has decisions on "
                    f"its stream {excerpt(stream)}. {START_AFRESH}"
                )

    def _recently_decided_streams(self) -> Iterator[str]:
        kafka = self._kafka
        partitions = self._layout.topics[kafka.output_topic].partitions()
        for batch in self._read(partitions, last=_RECENT_DECISIONS):
            for value in batch.values:
                try:
                    decision = msgspec.json.decode(value or b"", type=Decision)
                    if decision.source["topic"] == kafka.input_topic:
                        yield decision.stream
                except (ValueError, TypeError, KeyError, RecursionError):
                    continue  # someone else's record

    def _place(
        self, shard: Shard, starts: dict[Partition, int], ends: dict[Partition, int]
    ) -> None:
        inputs = shard.manifest.inputs
        for name in (self._kafka.input_topic, self._kafka.repartition_topic):
            mine = [at for at in shard.partitions if at[0] == name]
            topic_id = self._layout.topics[name].id
            if name in inputs and inputs[name].topic_id != topic_id:
                self._input_lost(f"{name} was deleted and created again")
                del inputs[name]
            first_sight = Progress(topic_id, {at[1]: starts[at] for at in mine})
            offsets = inputs.setdefault(name, first_sight).offsets
            for at in mine:
                position, where = offsets.get(at[1], 0), f"{name} partition {at[1]}"
                if position < starts[at]:
                    gone = f"offsets {position} to {starts[at] - 1}"
                    self._input_lost(f"{gone} of {where} were deleted before they were read")
                if position > ends[at]:
                    self._input_lost(f"{where} ends at {ends[at]}, but was read to {position}")
                offsets[at[1]] = min(max(position, starts[at]), ends[at])

    def _input_lost(self, what: str) -> None:
        if not self._kafka.accept_input_loss:
            raise DamagedState(
                f"{what}, so tests may be lost. To go on without them, run once with "
                "--accept-input-loss"
            )
        log.warning("%s; going on, as kafka.accept_input_loss is set", what)
