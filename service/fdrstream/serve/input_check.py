"""Stored offsets count only in the log that they were read from. This proves that it is."""

import logging

from fdrstream.config.kafka import KafkaSettings
from fdrstream.errors import Failure
from fdrstream.kafka_io.admin import Admin, Topic
from fdrstream.kafka_io.batches import BrokerError, Partition
from fdrstream.kafka_io.consumers import GroupMember
from fdrstream.serve.shard import Shard
from fdrstream.serve.ways_on import MOVE
from fdrstream.state.manifest import Progress
from fdrstream.state.versions import DamagedState

log = logging.getLogger(__name__)
_NO_ID = "None"  # brokers before 2.8 give topics none


def _is_replaced(progress: Progress | None, topic: Topic) -> bool:
    if progress is None or _NO_ID in (progress.topic_id, topic.id):
        return False
    return progress.topic_id != topic.id


class InputCheck:
    def __init__(
        self, kafka: KafkaSettings, topics: dict[str, Topic], admin: Admin, group: GroupMember
    ) -> None:
        self._kafka, self._topics, self._admin, self._group = kafka, topics, admin, group
        self._starts: dict[Partition, int] = {}
        self._ends: dict[Partition, int] = {}

    def place(self, shards: list[Shard]) -> None:
        """Gives each shard a position in each of its partitions, or refuses."""
        owned = [at for shard in shards for at in shard.partitions]
        self._starts = self._admin.offsets(owned, "start")
        self._ends = self._admin.offsets(owned, "end")
        for shard in shards:
            self._check_former_inputs(shard)
            self._check_topic_ids(shard)
        epochs = {at: epoch for shard in shards for at, epoch in shard.epochs().items()}
        epoch_ends = self._group.epoch_ends(epochs)
        for shard in shards:
            for at in shard.partitions:
                self._place(shard.manifest.inputs[at[0]], at, epoch_ends.get(at))

    def _check_former_inputs(self, shard: Shard) -> None:
        kafka, inputs = self._kafka, shard.manifest.inputs
        is_new = kafka.input_topic not in inputs
        for name in sorted(inputs.keys() - {kafka.input_topic, kafka.repartition_topic}):
            what = f"kafka.input_topic was {name} and is now {kafka.input_topic}"
            if unread := self._unread(name, inputs[name], shard):
                what += f", though {name} {unread}"
            if is_new:
                what += (
                    f". {kafka.input_topic} is read from its start, which repeats tests if it "
                    "holds copies of results already tested"
                )
            if is_new and unread:
                self._lost(what, f"Set kafka.input_topic = {name!r} until those are decided. ")
            elif is_new or unread:
                log.warning("%s", what)

    def _unread(self, name: str, progress: Progress, shard: Shard) -> str | None:
        try:
            topic = self._admin.topics([name]).get(name)
        except BrokerError:
            raise
        except Failure:
            return "may have unread results: this user may no longer describe it"
        if topic is None or _is_replaced(progress, topic):
            return None
        mine = [at for at in topic.partitions() if at[1] % shard.manifest.homes == shard.home]
        starts = self._admin.offsets(mine, "start")
        for at, end in sorted(self._admin.offsets(mine, "end").items()):
            if end > (position := max(progress.offsets.get(at[1], 0), starts[at])):
                return f"partition {at[1]} is unread from offset {position} to {end - 1}"
        return None

    def _check_topic_ids(self, shard: Shard) -> None:
        inputs = shard.manifest.inputs
        both = [self._topics[self._kafka.input_topic], self._topics[self._kafka.repartition_topic]]
        replaced = [topic.name for topic in both if _is_replaced(inputs.get(topic.name), topic)]
        holds_records = any(self._starts[at] < self._ends[at] for at in shard.partitions)
        if len(replaced) == len(both) and holds_records:
            # Reading from the start would repeat tests here, so no flag allows it.
            raise DamagedState(
                f"{' and '.join(replaced)} are not the topics that this state was read from, as "
                "after a copy to another cluster. Its offsets may mean nothing here, and reading "
                f"from the start would repeat tests. To go on, {MOVE}"
            )
        for name in replaced:
            self._lost(
                f"{name} was deleted and created again, so tests may be lost",
                "If it was filled from a copy, reading it from its start would repeat tests: "
                f"{MOVE}. ",
            )
            del inputs[name]
        for topic in both:
            starts = {at[1]: self._starts[at] for at in shard.partitions if at[0] == topic.name}
            progress = inputs.setdefault(topic.name, Progress(topic.id, starts))
            if topic.id != _NO_ID:
                progress.topic_id = topic.id

    def _place(self, progress: Progress, at: Partition, epoch_end: int | None) -> None:
        where, start, end = f"{at[0]} partition {at[1]}", self._starts[at], self._ends[at]
        stored = position = progress.offsets.get(at[1], 0)
        if epoch_end is not None and epoch_end < position:
            cut = f"at offset {epoch_end}" if epoch_end >= 0 else "at an unknown offset"
            self._lost(
                f"{where} was truncated {cut} after it was read to {position}, so tests may "
                "be lost",
                "Results published again since then are tested again, unless they have an id. If "
                f"there are such, {MOVE}. ",
            )
            position = epoch_end if epoch_end >= 0 else position
            del progress.epochs[at[1]]
        if position < start:
            self._lost(
                f"offsets {position} to {start - 1} of {where} were deleted before they were "
                "read, so tests may be lost"
            )
        if position > end:
            self._lost(f"{where} ends at {end}, but was read to {position}, so tests may be lost")
        progress.offsets[at[1]] = min(max(position, start), end)
        if progress.offsets[at[1]] != stored:
            progress.epochs.pop(at[1], None)

    def _lost(self, what: str, caution: str = "") -> None:
        if not self._kafka.accept_input_loss:
            raise DamagedState(
                f"{what}. {caution}To go on without what is missing, run once with "
                "--accept-input-loss"
            )
        log.warning("%s; going on, as kafka.accept_input_loss is set", what)
