"""Questions about topics, and changes to them."""

import time
from collections.abc import Iterable
from typing import Literal, NamedTuple

from kafka import KafkaAdminClient, OffsetSpec, TopicPartition, errors
from kafka.admin import ConfigResource

from fdrstream.config.kafka import KafkaSettings
from fdrstream.errors import UsageError
from fdrstream.kafka_io.batches import BrokerError, Partition
from fdrstream.kafka_io.connection import attempt, connect, discard

_WRONG_REQUEST = (
    errors.InvalidReplicationFactorError,
    errors.InvalidPartitionsError,
    errors.InvalidTopicError,
    errors.PolicyViolationError,
)


class Topic(NamedTuple):
    name: str
    id: str
    size: int  # partitions

    def partitions(self) -> list[Partition]:
        return [(self.name, number) for number in range(self.size)]


class TopicConfig(NamedTuple):
    cleanup_policy: set[str]
    max_message_bytes: int


class Admin:
    def __init__(self, settings: KafkaSettings) -> None:
        self._settings = settings
        self._client = connect(KafkaAdminClient, settings)

    def close(self) -> None:
        discard(self._client.close)

    def topics(self, names: list[str]) -> dict[str, Topic]:
        """Those of the named topics that exist."""
        found = {}
        with attempt("describe topics"):
            for topic in self._client.describe_topics(names):
                name, error = topic["name"], errors.for_code(topic["error_code"])
                if error is errors.NoError:
                    found[name] = Topic(name, str(topic.get("topic_id")), len(topic["partitions"]))
                elif error is not errors.UnknownTopicOrPartitionError:
                    raise error(name)
        return found

    def configs(self, names: list[str]) -> dict[str, TopicConfig]:
        with attempt("read topic settings"):
            resources = [ConfigResource("topic", name) for name in names]
            described = self._client.describe_configs(resources, config_filter="all")["topic"]
        configs = {}
        for name in names:
            if not (config := described.get(name)):  # the library hides why
                raise BrokerError(f"cannot read the settings of {name}: it needs DescribeConfigs")
            configs[name] = TopicConfig(
                {word.strip() for word in config["cleanup.policy"]["value"].split(",")},
                int(config["max.message.bytes"]["value"]),
            )
        return configs

    def create(self, name: str, partitions: int, config: dict[str, str]) -> bool:
        """Returns False if someone else was first."""
        with attempt(f"create the topic {name}"):
            replicas = self._settings.replication_factor or min(
                3, len(self._client.describe_cluster()["brokers"])
            )
            spec = {"num_partitions": partitions, "replication_factor": replicas, "configs": config}
            created = True
            try:
                self._client.create_topics({name: spec})
            except errors.TopicAlreadyExistsError:
                created = False
            except _WRONG_REQUEST as error:
                raise UsageError(
                    f"the broker refused to create {name} with {partitions} partitions and "
                    f"replication_factor {replicas}: {error.message}"
                ) from None
            self._client.wait_for_topics([name])
            return created

    def offsets(
        self, partitions: Iterable[Partition], which: Literal["start", "stable", "end"]
    ) -> dict[Partition, int]:
        """`end` is the high watermark; `stable` stops at the first open transaction."""
        spec = OffsetSpec.EARLIEST if which == "start" else OffsetSpec.LATEST
        isolation = "read_committed" if which == "stable" else "read_uncommitted"
        with attempt("list offsets"):
            specs = {TopicPartition(*partition): spec for partition in partitions}
            found = self._client.list_partition_offsets(specs, isolation)
        return {partition: answer.offset for partition, answer in found.items()}

    def settled_offsets(self, partitions: list[Partition]) -> dict[Partition, int]:
        """Offsets past all that is committed now, and in the middle of no open transaction."""
        ends = self.offsets(partitions, "end")
        deadline = time.monotonic() + self._settings.stall_timeout_ms / 1000
        while True:
            stable = self.offsets(partitions, "stable")
            behind = [at for at in partitions if stable[at] < ends[at]]
            if not behind:
                return stable
            if time.monotonic() > deadline:
                (topic, number), offset = behind[0], stable[behind[0]]
                raise BrokerError(
                    f"{topic} partition {number} is stuck at offset {offset}, behind an open "
                    "transaction; see `kafka-transactions.sh find-hanging`"
                )
            time.sleep(0.05)

    def delete_before(self, offsets: dict[Partition, int]) -> None:
        with attempt("delete used records"):
            self._client.delete_records({TopicPartition(*at): end for at, end in offsets.items()})
