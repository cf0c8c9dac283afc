"""Giving a group its state, in such a way that no instance can ever start from a part of it."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack
from typing import NamedTuple

import msgspec

from fdrstream.commands.published import Published
from fdrstream.commands.state.target import Target
from fdrstream.config.kafka import KafkaSettings
from fdrstream.config.settings import Settings
from fdrstream.engine.engine import Engine
from fdrstream.errors import Failure
from fdrstream.kafka_io.admin import Admin
from fdrstream.kafka_io.batches import Committed, Outgoing, Partition, spans
from fdrstream.kafka_io.partitioning import Placement
from fdrstream.kafka_io.sole_member import SoleMember
from fdrstream.serve.layout import Layout, prepare_topics
from fdrstream.state.baselines import Baseline, owner_of
from fdrstream.state.home_log import Changes
from fdrstream.state.installed import InstalledManifest
from fdrstream.state.manifest import (
    MANIFEST_KEY,
    UNFINISHED,
    Progress,
    commit_note,
    commit_number,
)
from fdrstream.state.versions import FORMAT_VERSION
from fdrstream.terminal import counted, tell

_TRANSACTION_BYTES, _TRANSACTION_RECORDS = 2 << 20, 10_000


class Plan(NamedTuple):
    source: str
    engine: Engine  # of all homes
    baselines: dict[str, Baseline]
    input: Progress  # with every partition
    to_publish: list[Outgoing]


def prepare(admin: Admin, settings: Settings) -> Layout:
    kafka, layout = settings.kafka, prepare_topics(admin, settings, state_lost=True)
    if kafka.partitions not in (None, layout.homes):
        tell(
            f"group {kafka.group} has its topics already, and so keeps "
            f"{counted(layout.homes, 'home')}; only a new --group can have {kafka.partitions}"
        )
    return layout


class Installer:
    """`target` and `published` are what the plan rests on, and must not have changed."""

    def __init__(
        self,
        kafka: KafkaSettings,
        admin: Admin,
        layout: Layout,
        target: Target,
        published: Published,
    ) -> None:
        self._kafka, self._admin, self._layout = kafka, admin, layout
        self._target, self._published = target, published
        self._home_of = Placement(layout.homes)

    def install(self, plan: Plan) -> str:
        """Returns what was installed, in words."""
        kafka, layout = self._kafka, self._layout
        changes = self._changes(plan)
        manifests, offsets = self._sealed(plan)
        limits = dict(layout.max_message_bytes)
        for name in {outgoing.topic for outgoing in plan.to_publish} - limits.keys():
            limits[name] = self._admin.configs([name])[name].max_message_bytes
        with ExitStack() as clients:
            member = SoleMember(kafka, layout.homes, limits, clients)
            self._check_unchanged(member)
            # Only offsets fence a transaction. These change nothing that a second run needs.
            at = kafka.repartition_topic, 0
            fence = {at: self._target.offsets.get(at, Committed(0, ""))}
            # 1. From here on every instance refuses to start.
            member.commit(self._as_manifests([UNFINISHED] * layout.homes), fence)
            # 2. The records.
            for outgoing in self._in_parts(changes):
                member.commit([outgoing], fence)
            # 3. At one stroke, all that makes them count.
            member.commit([*plan.to_publish, *self._as_manifests(manifests)], offsets)
        streams, tests = len(plan.engine.streams), plan.engine.tests
        return (
            f"{counted(streams, 'stream')} with {counted(tests, 'test')} "
            f"into {counted(layout.homes, 'home')} of group {kafka.group}"
        )

    def _changes(self, plan: Plan) -> dict[int, Changes]:
        changes: dict[int, Changes] = defaultdict(dict)
        for home, left_over in self._target.homes.items():
            changes[home] = dict.fromkeys(left_over)
        records = plan.engine.records()
        for name, baseline in plan.baselines.items():
            records |= baseline.stored(name)
        for key, value in records.items():
            changes[self._home_of[owner_of(key)]][key] = value
        return changes

    def _in_parts(self, changes: dict[int, Changes]) -> Iterator[Outgoing]:
        for home, its in changes.items():
            keys, values = list(its), list(its.values())
            sizes = [len(key) + len(value or b"") for key, value in its.items()]
            for start, end in spans(sizes, _TRANSACTION_BYTES, _TRANSACTION_RECORDS):
                yield Outgoing(self._kafka.state_topic, home, keys[start:end], values[start:end])

    def _sealed(self, plan: Plan) -> tuple[list[bytes], dict[Partition, Committed]]:
        homes = self._layout.homes
        commits = 1 + max(
            (commit_number(offset.note) or 0 for offset in self._target.offsets.values()), default=0
        )
        # What the repartition topic holds is in the plan already, or belongs to another past.
        transit = self._layout.topics[self._kafka.repartition_topic]
        ends = {at[1]: self._target.ends.get(at, 0) for at in transit.partitions()[:homes]}
        inputs = {self._kafka.input_topic: plan.input, transit.name: Progress(transit.id, ends)}
        manifests = []
        for home in range(homes):
            its = {name: _share(progress, home, homes) for name, progress in inputs.items()}
            manifests.append(
                InstalledManifest(FORMAT_VERSION, homes, commits, 0, 0, its, source=plan.source)
            )
        for stream in plan.engine.summaries():
            manifest = manifests[self._home_of[stream.stream]]
            manifest.streams += 1
            manifest.tests += stream.tests
        offsets = {
            (name, number): Committed(offset, commit_note(commits))
            for name, progress in inputs.items()
            for number, offset in progress.offsets.items()
        }
        return list(map(msgspec.json.encode, manifests)), offsets

    def _as_manifests(self, values: list[bytes]) -> list[Outgoing]:
        topic = self._kafka.state_topic
        return [Outgoing(topic, home, [MANIFEST_KEY], [it]) for home, it in enumerate(values)]

    def _check_unchanged(self, member: SoleMember) -> None:
        kafka, topics = self._kafka, self._layout.topics
        fences = topics[kafka.repartition_topic].partitions()[: self._layout.homes]
        names = kafka.state_topic, kafka.repartition_topic, kafka.output_topic
        logs = [at for name in names for at in topics[name].partitions()]
        seen = self._target.ends | self._published.ends
        if any(member.committed(at) != self._target.offsets.get(at) for at in fences) or any(
            end != seen.get(at, 0) for at, end in self._admin.offsets(logs, "end").items()
        ):
            raise Failure(
                f"something has written to one of {', '.join(names)} meanwhile. Stop it, and run "
                "again"
            )


def _share(progress: Progress, home: int, homes: int) -> Progress:
    offsets, epochs = (
        {number: value for number, value in by_partition.items() if number % homes == home}
        for by_partition in (progress.offsets, progress.epochs)
    )
    return Progress(progress.topic_id, offsets, epochs)
