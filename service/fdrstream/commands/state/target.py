"""The group that is to be given state, as it is found."""

import time
from contextlib import closing

from fdrstream.config.kafka import KafkaSettings
from fdrstream.errors import Failure
from fdrstream.kafka_io.admin import Admin
from fdrstream.kafka_io.consumers import LogReader
from fdrstream.kafka_io.group_offsets import group_offsets
from fdrstream.kafka_io.state_reader import latest_values
from fdrstream.state.installed import installed_from
from fdrstream.state.manifest import MANIFEST_KEY, UNFINISHED, commit_number

_EXPIRY_SECONDS = 3


def wait_until_stopped(kafka: KafkaSettings, admin: Admin, group: str) -> bool:
    """Whether it had to wait. A killed process stays a member until its session times out."""
    waited = False
    deadline = time.monotonic() + kafka.session_timeout_ms / 1000 + _EXPIRY_SECONDS
    while admin.members(group):
        if time.monotonic() > deadline:
            raise Failure(f"group {group} is running. Stop every instance, and run again")
        time.sleep(0.2)
        waited = True
    return waited


class Target:
    """Reads the state topic without making sense of it, since it may be damaged."""

    def __init__(self, kafka: KafkaSettings, admin: Admin) -> None:
        self._kafka, self._admin = kafka, admin
        topics = admin.topics([kafka.state_topic, kafka.repartition_topic]).values()
        self.ends = admin.settled_offsets([at for topic in topics for at in topic.partitions()])
        starts = admin.offsets([at for at in self.ends if at[0] == kafka.state_topic], "start")
        self.homes: dict[int, dict[bytes, bytes]] = {}
        with closing(LogReader(kafka)) as reader:
            for at, start in starts.items():
                if records := latest_values(reader.read({at: start}, self.ends)):
                    self.homes[at[1]] = records
        self.manifests = {home: its.pop(MANIFEST_KEY, None) for home, its in self.homes.items()}
        self.offsets = group_offsets(kafka)

    def once_stopped(self) -> "Target":
        waited = wait_until_stopped(self._kafka, self._admin, self._kafka.group)
        return Target(self._kafka, self._admin) if waited else self

    @property
    def has_state(self) -> bool:
        return UNFINISHED not in self.manifests.values() and any(self.homes.values())

    def was_given(self, source: str) -> bool:
        """Whether its state was installed from this source, and no instance has used it since."""
        return {installed_from(manifest) for manifest in self.manifests.values()} == {source}

    def own_offsets(self, topic: str) -> dict[int, int]:
        """The group's offsets that were committed with state, and not set by hand."""
        return {
            number: committed.offset
            for (name, number), committed in self.offsets.items()
            if name == topic and commit_number(committed.note) is not None
        }
