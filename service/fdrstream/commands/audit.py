"""`audit`: are the published decisions exactly those that the procedures give?"""

from collections.abc import Iterator
from contextlib import closing
from functools import partial

import msgspec
from tqdm import tqdm

from fdrstream.commands.stored_streams import streams_in_topic
from fdrstream.config.settings import Settings
from fdrstream.engine.replay import Replay
from fdrstream.engine.stream import StreamSummary
from fdrstream.errors import Failure, excerpt
from fdrstream.events.records import Decision
from fdrstream.kafka_io.admin import Admin
from fdrstream.kafka_io.batches import Partition
from fdrstream.kafka_io.consumers import LogReader
from fdrstream.kafka_io.partitioning import Placement
from fdrstream.kafka_io.state_reader import NoStateTopic
from fdrstream.terminal import counted, printable, tell

_MOST_PRINTED = 200
_decode = msgspec.json.Decoder(Decision).decode


class Audit:
    """Works beside a running service: state is read both before and after the output."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._kafka = settings, settings.kafka
        self.faults = 0
        self._before = self._stored()
        with closing(Admin(self._kafka)) as admin:
            topic = admin.topics([self._kafka.output_topic]).get(self._kafka.output_topic)
            if topic is None:
                raise Failure(f"there is no output topic {self._kafka.output_topic}")
            self._starts = admin.offsets(topic.partitions(), "start")
            self._ends = admin.settled_offsets(topic.partitions())
        self._output_of = Placement(topic.size)

    def _stored(self) -> dict[str, StreamSummary] | None:
        try:
            return {stream.stream: stream for stream in streams_in_topic(self._kafka)}
        except NoStateTopic:
            return None

    def run(self) -> None:
        replays: dict[str, Replay] = {}
        first_index = self._first_indexes()
        after = self._stored()
        for decision in self._decisions():
            if (name := decision.stream) not in replays:
                stored = after.get(name) if after else None
                if after is not None and stored is None:
                    self._report(name, "is forged: the stored state has no such stream")
                replays[name] = Replay(
                    stored.policy if stored else self._settings.policies.for_stream(name),
                    first_index.get(name, 1),
                    self._settings.limits.dedup_window,
                    partial(self._report, name),
                )
            replays[name].add(decision)
        before = self._before or {}
        for name, replay in replays.items():
            replay.finish(before.get(name), (after or {}).get(name))
        expired = sum(index - 1 for index in first_index.values())
        for name in before.keys() - replays.keys():
            if self._may_have_expired(name):
                expired += before[name].tests
            else:
                self._report(name, f"all {before[name].tests} decisions are missing")
        self._conclude(list(replays.values()), expired, after is not None)

    def _may_have_expired(self, stream: str) -> bool:
        return self._starts[self._kafka.output_topic, self._output_of[stream]] > 0

    def _first_indexes(self) -> dict[str, int]:
        """Where streams begin whose earliest decision is in a partition that has lost its start."""
        first: dict[str, tuple[int, bool]] = {}
        if any(self._starts.values()):
            for at, _, decision in self._read():
                if decision:
                    seen = (max(1, decision.index), self._starts[at] > 0)
                    first[decision.stream] = min(seen, first.get(decision.stream, seen))
        return {name: index for name, (index, trimmed) in first.items() if trimmed}

    def _read(self) -> Iterator[tuple[Partition, int, Decision | None]]:
        total = sum(self._ends.values()) - sum(self._starts.values())
        bar = tqdm(total=total, unit=" decisions", disable=None, leave=False, delay=0.5)
        with bar, closing(LogReader(self._kafka)) as reader:
            for batch in reader.read(self._starts, self._ends):
                bar.update(len(batch.offsets))
                for offset, value in zip(batch.offsets, batch.values, strict=True):
                    try:
                        decision = _decode(value or b"")
                    except (ValueError, RecursionError):
                        decision = None
                    yield (batch.topic, batch.partition), offset, decision

    def _decisions(self) -> Iterator[Decision]:
        for (topic, number), offset, decision in self._read():
            if decision:
                yield decision
            else:
                self._fault(f"{topic} partition {number} offset {offset}: not a decision")

    def _report(self, stream: str, fault: str) -> None:
        self._fault(f"stream {excerpt(stream)}: {fault}")

    def _fault(self, text: str) -> None:
        self.faults += 1
        if self.faults <= _MOST_PRINTED:
            tqdm.write(printable(text))

    def _conclude(self, replays: list[Replay], expired: int, has_state: bool) -> None:
        if not has_state:
            tell(
                f"there is no {self._kafka.state_topic}: policies come from the configuration, "
                "and the ends of streams cannot be checked"
            )
        chained = sum(replay.chained for replay in replays)
        total = chained + sum(replay.recomputed for replay in replays)
        if expired:
            print(f"{counted(expired, 'earlier decision')} expired and cannot be checked")
        if chained:
            print(f"{counted(chained, 'decision')} checked only against the one before")
        audited = f"{counted(total, 'decision')} in {counted(len(replays), 'stream')}"
        print(f"audited {audited}: {counted(self.faults, 'fault')}")
