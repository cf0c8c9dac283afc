"""`state retire` and `state allow`: orders that reach a stream's home like its events."""

import time
from contextlib import closing
from typing import Literal

from fdrstream.config.kafka import KafkaSettings
from fdrstream.engine.state_format import read_retired
from fdrstream.errors import Failure, excerpt
from fdrstream.kafka_io.admin import Admin
from fdrstream.kafka_io.batches import Outgoing
from fdrstream.kafka_io.consumers import LogReader
from fdrstream.kafka_io.partitioning import Placement
from fdrstream.kafka_io.producers import Writer
from fdrstream.kafka_io.state_reader import StateReader
from fdrstream.state.bundles import Control, read_bundle, write_bundle
from fdrstream.state.cut import position
from fdrstream.state.stream_records import RETIRED, STREAM

_DONE = {
    "retire": "is retired: its tests are dead letters until `fdrstream state allow`",
    "allow": "is allowed again: its next test begins a new stream, with a new error budget",
}


def order(action: Literal["retire", "allow"], name: str, kafka: KafkaSettings) -> None:
    spelled = name.encode(errors="surrogateescape")
    keys = {STREAM + spelled, RETIRED + spelled}
    with (
        closing(Admin(kafka)) as admin,
        closing(StateReader(kafka, admin, keys.__contains__)) as state,
    ):
        home = _Home(name, kafka, admin, state)
        orders = home.queued()
        if not (state.homes[home.number].records or orders):
            raise Failure(f"there is no stream {excerpt(name)}; `fdrstream streams` lists them")
        if (orders[-1] if orders else home.last_order()) != action:
            if action == "allow" and not (orders or home.last_order()):
                raise Failure(f"stream {excerpt(name)} is not retired")
            home.send(Control(action, name))
        elif not orders:
            print(f"stream {excerpt(name)} {_DONE[action]}")
            return
        if home.wait():
            print(f"stream {excerpt(name)} {_DONE[action]}")
        else:
            print(
                f"no instance is running: the first to start will {action} stream {excerpt(name)}"
            )


class _Home:
    def __init__(self, name: str, kafka: KafkaSettings, admin: Admin, state: StateReader) -> None:
        self._name, self._kafka, self._admin, self._state = name, kafka, admin, state
        self._read(0)
        if (manifest := state.homes[0].manifest) is None:
            raise Failure(f"group {kafka.group} has no state yet")
        self.number = Placement(manifest.homes)[name.encode(errors="replace").decode()]
        self._at = kafka.repartition_topic, self.number

    def _read(self, home: int) -> None:
        for _ in range(2):  # the second finds what the log cleaner took from the first
            self._state.catch_up([home])

    def _position(self) -> int:
        self._read(self.number)
        return position(self._state.homes[self.number].manifest, *self._at)

    def queued(self) -> list[str]:
        """Orders for this stream that were sent before, and are not yet carried out."""
        at, found = self._at, {}
        starts = {at: max(self._position(), self._admin.offsets([at], "start")[at])}
        with closing(LogReader(self._kafka)) as reader:
            for batch in reader.read(starts, self._admin.offsets([at], "end")):
                for offset, value in zip(batch.offsets, batch.values, strict=True):
                    content = read_bundle(value, f"{at[0]} partition {at[1]} offset {offset}")
                    if isinstance(content, Control) and content.stream == self._name:
                        found[offset] = content.action
        done_to = self._position()
        return [action for offset, action in found.items() if offset >= done_to]

    def last_order(self) -> str | None:
        marker = read_retired(self._state.homes[self.number].records).get(self._name)
        return None if marker is None else "allow" if marker.allowed else "retire"

    def send(self, control: Control) -> None:
        topic = self._at[0]
        limits = {topic: self._admin.configs([topic])[topic].max_message_bytes}
        with closing(Writer(self._kafka, limits)) as writer:
            writer.send(Outgoing(*self._at, [None], [write_bundle(control)]))
            writer.flush()

    def wait(self) -> bool:
        """Until all that was sent is carried out. False if nobody is there to do it."""
        end = self._admin.offsets([self._at], "end")[self._at]
        deadline = time.monotonic() + self._kafka.stall_timeout_ms / 1000
        while self._position() < end:
            if not self._admin.members(self._kafka.group):
                return False
            if time.monotonic() > deadline:
                raise Failure(
                    f"the order is waiting in {self._at[0]}, and the service has not come to it. "
                    "It will; run this again to wait longer"
                )
            time.sleep(0.1)
        return True
