"""`audit`: are the published decisions exactly those that the procedures give?"""

from collections.abc import Iterator
from contextlib import closing
from functools import partial

from msgspec.structs import replace
from tqdm import tqdm

from fdrstream.commands.lives import Key, Lives
from fdrstream.commands.published import Published, has_default_id, place_of
from fdrstream.commands.stored_streams import stored_in_topic
from fdrstream.config.settings import Settings
from fdrstream.engine.replay import Replay
from fdrstream.errors import Failure, excerpt
from fdrstream.events.records import Decision
from fdrstream.kafka_io.admin import Admin
from fdrstream.kafka_io.batches import Partition
from fdrstream.kafka_io.partitioning import Placement
from fdrstream.kafka_io.state_reader import NoStateTopic
from fdrstream.terminal import counted, printable, tell

_MOST_PRINTED = 200


class Audit:
    """Works beside a running service: state is read both before and after the output."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._kafka = settings, settings.kafka
        self.faults = self._expired = 0
        self._before = self._stored()
        with closing(Admin(self._kafka)) as admin:
            self._published = Published(self._kafka, admin)
        if self._published.topic is None:
            raise Failure(f"there is no output topic {self._kafka.output_topic}")
        self._output_of = Placement(self._published.topic.size)

    def _stored(self) -> Lives:
        try:
            return Lives(stored_in_topic(self._kafka))
        except NoStateTopic:
            return Lives(None)

    def run(self) -> None:
        replays: dict[Key, Replay] = {}
        first_left = self._first_left()
        before, after = self._before, self._stored()
        for at, offset, decision in self._published.records():
            if decision is None:
                self._fault(f"{at[0]} partition {at[1]} offset {offset}: not a decision")
            elif not self._is_from_before_import(at, offset, decision):
                if (key := (decision.stream, decision.life or 1)) not in replays:
                    replays[key] = self._replay(key, after, first_left.get(key, 1))
                replays[key].add(self._with_unique_id(decision))
        for key, replay in replays.items():
            replay.finish(before.summaries.get(key), after.going_on(key))
            if key in after.ended and (last := replay.next_index - 1) > after.records(key):
                self._report(key, f"decision {last} is forged: it was retired before")
        for key in before.summaries.keys() - replays.keys():
            self._note_absent(key, before.records(key) - before.imported(key))
        self._conclude(replays, after)

    def _is_from_before_import(self, at: Partition, offset: int, decision: Decision) -> bool:
        baseline = self._before.baselines.get(decision.stream)
        if baseline is None or place_of(decision) > baseline.head.place:
            return False
        is_copy = baseline.head.output_id != self._published.id
        return is_copy or offset <= baseline.head.earlier.get(at[1], -1)

    def _with_unique_id(self, decision: Decision) -> Decision:
        """A default id is a position, which the input after a move can repeat."""
        baseline = self._before.baselines.get(decision.stream)
        moved = baseline and place_of(decision) <= (baseline.head.old_input_to or (0, 0))
        if moved and has_default_id(decision):
            return replace(decision, id=f"{decision.id} of the old input")
        return decision

    def _first_left(self) -> dict[Key, int]:
        """Where streams begin whose earliest decision is in a partition that has lost its start."""
        first: dict[Key, tuple[int, bool]] = {}
        for at, decision in self._if_trimmed():
            key = decision.stream, decision.life or 1
            seen = (max(1, decision.serial), self._published.starts[at] > 0)
            first[key] = min(seen, first.get(key, seen))
        return {key: serial for key, (serial, trimmed) in first.items() if trimmed}

    def _if_trimmed(self) -> Iterator[tuple[Partition, Decision]]:
        if any(self._published.starts.values()):
            for at, offset, decision in self._published.records():
                if decision and not self._is_from_before_import(at, offset, decision):
                    yield at, decision

    def _replay(self, key: Key, stored: Lives, first_left: int) -> Replay:
        if (summary := stored.summaries.get(key)) is None and stored.exist:
            self._report(key, "is forged: the stored state has no such stream")
        first = stored.imported(key) + 1
        self._expired += max(0, first_left - first)
        baseline = stored.baselines.get(key[0])
        return Replay(
            summary.policy if summary else self._settings.policies.for_stream(key[0]),
            max(first, first_left),
            self._settings.limits.dedup_window,
            partial(self._report, key),
            baseline.records if baseline and baseline.head.place[0] == key[1] else None,
        )

    def _note_absent(self, key: Key, count: int) -> None:
        if self._published.starts[self._published.name, self._output_of[key[0]]] > 0:
            self._expired += count
        elif count:
            self._report(key, f"all {count} decisions are missing")

    def _report(self, key: Key, fault: str) -> None:
        life = f" in its life {key[1]}" if key[1] != 1 else ""
        self._fault(f"stream {excerpt(key[0])}{life}: {fault}")

    def _fault(self, text: str) -> None:
        self.faults += 1
        if self.faults <= _MOST_PRINTED:
            tqdm.write(printable(text))

    def _conclude(self, replays: dict[Key, Replay], stored: Lives) -> None:
        if not stored.exist:
            tell(
                f"there is no {self._kafka.state_topic}: policies come from the configuration, "
                "and the ends of streams cannot be checked"
            )
        chained = sum(replay.chained for replay in replays.values())
        total = chained + sum(replay.recomputed for replay in replays.values())
        if imported := sum(map(stored.imported, stored.summaries)):
            print(f"{counted(imported, 'decision')} from before an import, taken as given")
        if self._expired:
            print(f"{counted(self._expired, 'earlier decision')} expired and cannot be checked")
        if chained:
            print(f"{counted(chained, 'decision')} checked only against the one before")
        streams = counted(len({name for name, _ in replays}), "stream")
        print(f"audited {counted(total, 'decision')} in {streams}: {counted(self.faults, 'fault')}")
