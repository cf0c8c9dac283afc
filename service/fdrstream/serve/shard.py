"""One home partition: its streams, and how far its inputs have been read."""

from dataclasses import dataclass

import msgspec

from fdrstream.engine.engine import Engine
from fdrstream.kafka_io.batches import Committed, Partition
from fdrstream.state.manifest import Manifest, commit_note


@dataclass
class Shard:
    home: int
    engine: Engine
    manifest: Manifest
    partitions: list[Partition]

    def positions(self) -> dict[Partition, int]:
        inputs = self.manifest.inputs
        return {(topic, n): inputs[topic].offsets[n] for topic, n in self.partitions}

    def epochs(self) -> dict[Partition, int]:
        inputs = self.manifest.inputs
        known = [at for at in self.partitions if at[1] in inputs[at[0]].epochs]
        return {(topic, n): inputs[topic].epochs[n] for topic, n in known}

    def note_epochs(self, epochs: dict[Partition, int]) -> None:
        """`epochs` are those at or after this shard's positions."""
        for topic, number in self.partitions:
            stored = self.manifest.inputs[topic].epochs
            if (epoch := epochs.get((topic, number))) is None:
                stored.pop(number, None)
            else:
                stored[number] = epoch

    def advance(self, partition: Partition, offset: int) -> None:
        self.manifest.inputs[partition[0]].offsets[partition[1]] = offset

    def seal(self) -> tuple[bytes, dict[Partition, Committed]]:
        """The manifest and the group offsets of the next commit."""
        manifest = self.manifest
        manifest.commits += 1
        manifest.streams, manifest.tests = len(self.engine.streams), self.engine.tests
        note = commit_note(manifest.commits)
        offsets = {at: Committed(offset, note) for at, offset in self.positions().items()}
        return msgspec.json.encode(manifest), offsets
