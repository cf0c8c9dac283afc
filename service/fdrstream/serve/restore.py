"""Taking over shards. It refuses wherever going on could lose or repeat a test."""

from collections.abc import Callable, Iterator
from contextlib import closing

from fdrstream.config.settings import Settings
from fdrstream.engine.engine import Engine
from fdrstream.kafka_io.admin import Admin
from fdrstream.kafka_io.batches import Batch, BrokerError, Partition
from fdrstream.kafka_io.consumers import GroupMember, LogReader
from fdrstream.kafka_io.state_reader import latest_values
from fdrstream.serve.input_check import InputCheck
from fdrstream.serve.layout import Layout, resized
from fdrstream.serve.output_check import OutputCheck
from fdrstream.serve.shard import Shard
from fdrstream.serve.ways_on import REBUILD
from fdrstream.state.manifest import MANIFEST_KEY, Manifest, commit_number
from fdrstream.state.versions import DamagedState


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
        if any(number % self._layout.homes not in homes for _, number in owned):
            raise BrokerError(
                f"group {self._kafka.group} was assigned partitions apart from their homes: "
                "another program is using its name, or instances differ in kafka.home_partitions"
            )
        shards, restored, vouched = {}, [], True
        for home in homes:
            # 1. Wait out any transaction of the last owner that could still commit.
            fence = self._group.committed((self._kafka.repartition_topic, home), self._keep_alive)
            last_commit = commit_number(fence.note) if fence else None
            # 2. Read the state, unless the last commit was our own.
            shard = held.get(home)
            if shard is None or shard.manifest.commits != last_commit:
                restored.append(shard := self._restore(home, last_commit))
                vouched &= shard.manifest.commits == last_commit
            shard.partitions = sorted(at for at in owned if at[1] % self._layout.homes == home)
            shards[home] = shard
        # 3. No state must mean no past.
        if fresh := [shard for shard in restored if shard.manifest.commits == 0]:
            self._check_never_ran(fresh)
        # 4. The state must know all that was published.
        if restored:
            OutputCheck(self._kafka, self._layout, self._admin, self._read).check(restored, vouched)
        # 5. The input must be the log that was read, and still hold all that is unread.
        inputs = InputCheck(self._kafka, self._layout.topics, self._admin, self._group)
        inputs.place(list(shards.values()))
        return shards

    def _read_all(self, partitions: list[Partition]) -> Iterator[Batch]:
        # The high watermark, because committed records can lie behind an open transaction.
        ends = self._admin.offsets(partitions, "end")
        return self._read(self._admin.offsets(partitions, "start"), ends)

    def _read(self, starts: dict[Partition, int], ends: dict[Partition, int]) -> Iterator[Batch]:
        if all(start >= ends[at] for at, start in starts.items()):
            return
        with closing(LogReader(self._kafka)) as reader:
            for batch in reader.read(starts, ends, self._keep_alive):
                self._on_progress()
                yield batch

    def _restore(self, home: int, last_commit: int | None) -> Shard:
        where = f"{self._kafka.state_topic} partition {home}"
        records = latest_values(self._read_all([(self._kafka.state_topic, home)]))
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
                f"{REBUILD}"
            )
        if (last_commit or 0) > manifest.commits:
            raise DamagedState(
                f"{where} has lost records: it ends at commit {manifest.commits}, and the group "
                f"has made {last_commit}. {REBUILD}"
            )
        return Shard(home, engine, manifest, [])

    def _check_homes(self, manifest: Manifest) -> None:
        if manifest.homes != self._layout.homes:
            raise resized(self._kafka, self._layout.homes, manifest.homes)

    def _check_never_ran(self, fresh: list[Shard]) -> None:
        kafka, topics = self._kafka, self._layout.topics
        homes = {shard.home for shard in fresh}
        others = [at for at in topics[kafka.state_topic].partitions() if at[1] not in homes]
        for batch in self._read_all(others):
            if MANIFEST_KEY in batch.keys:
                self._check_homes(
                    Manifest.parse(batch.values[batch.keys.index(MANIFEST_KEY)] or b"")
                )
                break
        for shard in fresh:
            offsets = [self._group.committed(at, self._keep_alive) for at in shard.partitions]
            if notes := [committed.note for committed in offsets if committed]:
                ours = any(commit_number(note) for note in notes)
                whose = "" if ours else "Another program may have used that name: if so, set "
                whose += "" if ours else "another kafka.group. If not, the state is lost. "
                raise DamagedState(
                    f"{kafka.state_topic} has no state for partition {shard.home}, though group "
                    f"{kafka.group} has offsets. {whose}{REBUILD}"
                )
