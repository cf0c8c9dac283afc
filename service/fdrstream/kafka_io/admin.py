"""Questions about topics, and changes to them."""

import time
from collections.abc import Iterable
from typing import Literal, NamedTuple

from kafka import KafkaAdminClient, OffsetSpec, TopicPartition, errors
from kafka.admin import ConfigResource
from kafka.protocol.api_key import ApiKey

from fdrstream.config.kafka import KafkaSettings
from fdrstream.errors import UsageError
from fdrstream.kafka_io.batches import BrokerError, Partition
from fdrstream.kafka_io.connection import attempt, connect, discard

_WRONG_REQUEST = (
    errors.InvalidConfigurationError,
    errors.InvalidPartitionsError,
    errors.InvalidRequestError,
    errors.InvalidTopicError,
    errors.PolicyViolationError,
)


class Refused(UsageError):
    """The cluster will not have a topic as it was asked for. The message is the broker's."""


class TooFewBrokers(Refused):
    pass


class Topic(NamedTuple):
    name: str
    id: str
    size: int  # partitions

    def partitions(self) -> list[Partition]:
        return [(self.name, number) for number in range(self.size)]


class TopicConfig(NamedTuple):
    """A managed cluster may leave any setting out."""

    values: dict[str, str]

    @property
    def cleanup_policy(self) -> set[str]:
        return {word.strip() for word in self.values.get("cleanup.policy", "delete").split(",")}

    @property
    def max_message_bytes(self) -> int:
        return self.number("max.message.bytes", 1_000_000)

    def number(self, name: str, default: int) -> int:
        return int(self.values.get(name, default))


class Admin:
    def __init__(self, settings: KafkaSettings) -> None:
        self.settings = settings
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
            configs[name] = TopicConfig({k: v["value"] for k, v in config.items() if v["value"]})
        return configs

    def replicas(self, names: list[str]) -> dict[str, int]:
        """The fewest that any partition has, for those of the topics that this user can see."""
        with attempt("describe topics"):
            return {
                topic["name"]: min(len(part["replica_nodes"]) for part in topic["partitions"])
                for topic in self._client.describe_topics(names)
                if topic["partitions"]
            }

    def fences_by_generation(self) -> bool:
        """From Kafka 2.5, a transaction's offsets name the generation that they were read in."""
        try:
            versions = self._client.api_versions()
        except ValueError:  # it knows requests that are newer than the library
            return True
        return bool(versions.get(ApiKey.TxnOffsetCommit, (0, 0))[1] >= 3)

    def create(
        self, name: str, partitions: int, replicas: int, config: dict[str, str], trial: bool = False
    ) -> bool:
        """Returns False if someone else was first. A `trial` only asks whether it is allowed."""
        spec = {"num_partitions": partitions, "replication_factor": replicas, "configs": config}
        with attempt(f"create the topic {name}"):
            reply = self._client.create_topics(
                {name: spec}, validate_only=trial, raise_errors=False
            )
            [answer] = reply["topics"]
            error = errors.for_code(answer["error_code"])
            words = f"{error.message}: {answer.get('error_message') or error.description}"
            if error is errors.InvalidReplicationFactorError:
                raise TooFewBrokers(words)
            if error in _WRONG_REQUEST:
                raise Refused(words)
            if error not in (errors.NoError, errors.TopicAlreadyExistsError):
                raise error(answer.get("error_message") or name)
            if not trial:
                self._client.wait_for_topics([name])
            return error is errors.NoError

    def configure(self, name: str, config: dict[str, str]) -> None:
        """Changes these settings of a topic, and keeps its others."""
        with attempt(f"change the settings of {name}"):
            resources = [ConfigResource("topic", name, config)]
            reply = self._client.alter_configs(resources, raise_on_unknown=False, incremental=True)
        if (words := reply["topic"][name]) != "OK":
            raise Refused(words)

    def members(self, group: str) -> int:
        with attempt(f"describe the group {group}"):
            described = self._client.describe_groups([group])[group]
            if described.get("error") and "GroupIdNotFound" not in described["error"]:
                raise BrokerError(f"could not describe the group {group}: {described['error']}")
            return len(described["members"])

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
        deadline = time.monotonic() + self.settings.stall_timeout_ms / 1000
        while True:
            stable = self.offsets(partitions, "stable")
            behind = [at for at in partitions if stable[at] < ends[at]]
            if not behind:
                return stable
            if time.monotonic() > deadline:
                (topic, number), offset = behind[0], stable[behind[0]]
                raise BrokerError(
                    f"{topic} partition {number} is stuck at offset {offset}, behind an open "
                    "transaction; see `fdrstream repair`"
                )
            time.sleep(0.05)

    def delete_before(self, offsets: dict[Partition, int]) -> None:
        with attempt("delete used records"):
            self._client.delete_records({TopicPartition(*at): end for at, end in offsets.items()})
