"""Where in the input topic a copy goes on."""

from fdrstream.config.kafka import KafkaSettings
from fdrstream.errors import Failure, UsageError
from fdrstream.kafka_io.admin import Admin
from fdrstream.serve.layout import Layout
from fdrstream.state.copies import Origin
from fdrstream.state.manifest import Progress
from fdrstream.terminal import tell

Start = str | dict[int, int]
# What brokers before Kafka 2.8, and those that keep no ids, give for every topic.
_NO_ID = ("", "None", "00000000-0000-0000-0000-000000000000")


def same_topic(first_id: str, second_id: str) -> bool:
    return first_id == second_id and first_id not in _NO_ID


class Input:
    """The input topic as it is now. One that does not exist is empty."""

    def __init__(self, kafka: KafkaSettings, admin: Admin) -> None:
        self._accepts_loss, self.name = kafka.accept_input_loss, kafka.input_topic
        topic = admin.topics([self.name]).get(self.name)
        self.id, partitions = (topic.id, topic.partitions()) if topic else ("", [])
        self.starts, self.ends = (
            {at[1]: offset for at, offset in found.items()}
            for found in (admin.offsets(partitions, "start"), admin.offsets(partitions, "end"))
        )

    def is_that_of(self, origin: Origin | None) -> bool:
        return origin is not None and same_topic(origin.input.topic_id, self.id)

    def offsets_for(self, origin: Origin | None, start: Start | None) -> dict[int, int]:
        """The first offsets whose tests the copy lacks. They may no longer be in the topic."""
        same = self.is_that_of(origin)
        if same and start not in (None, "exported") and not self._accepts_loss:
            raise UsageError(
                f"the copy knows how far {self.name} was read, and any other start would repeat or "
                "lose tests: leave out --start. Only if it was truncated, add --accept-input-loss"
            )
        if start == "exported" or (same and start is None):
            if origin is None:
                raise UsageError("--start exported needs a file that `state export` wrote")
            return self._complete(origin.input.offsets, "the copy has")
        if isinstance(start, dict):
            if missing := self.ends.keys() - start.keys():
                raise UsageError(f"--start names no offset for partition {min(missing)}")
            return self._complete(start, "--start names")
        if start is None and self.starts != self.ends:
            raise Failure(
                f"{self.name} is not empty, and this state was not read from it. Say where its "
                "first new test is: --start beginning (none was decided yet; otherwise some may "
                "be tested twice), --start end (all were; otherwise some are lost), --start "
                "exported (it is a copy with the same offsets), or --start 0:120,1:98"
            )
        return dict(self.ends if start == "end" else self.starts)

    def _complete(self, offsets: dict[int, int], who: str) -> dict[int, int]:
        if extra := [number for number in offsets.keys() - self.ends.keys() if offsets[number]]:
            raise Failure(f"{who} an offset for partition {min(extra)}, which {self.name} lacks")
        return {number: offsets.get(number, 0) for number in self.ends}

    def readable(self, offsets: dict[int, int]) -> dict[int, int]:
        """The same offsets, unless the topic no longer has them."""
        for number, offset in offsets.items():
            where, start, end = (
                f"{self.name} partition {number}",
                self.starts[number],
                self.ends[number],
            )
            if offset < start:
                self.lost(f"offsets {offset} to {start - 1} of {where} were deleted unread")
            if offset > end:
                self.lost(f"{where} ends at {end}, but was read to {offset}")
        return {n: min(max(at, self.starts[n]), self.ends[n]) for n, at in offsets.items()}

    def lost(self, what: str) -> None:
        if not self._accepts_loss:
            raise Failure(
                f"{what}, so tests may be lost. To go on without them, add --accept-input-loss"
            )
        tell(f"{what}; going on without them")

    def progress(self, layout: Layout, offsets: dict[int, int], origin: Origin | None) -> Progress:
        topic = layout.topics[self.name]
        progress = Progress(topic.id, {n: offsets.get(n, 0) for n in range(topic.size)})
        if origin and self.is_that_of(origin):
            progress.epochs = {
                number: epoch
                for number, epoch in origin.input.epochs.items()
                if offsets.get(number) == origin.input.offsets.get(number)
            }
        return progress
