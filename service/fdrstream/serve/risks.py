"""What in the cluster's settings endangers decisions. None of it stops the service."""

import logging
from collections.abc import Iterator
from functools import cache

from fdrstream.config.kafka import KafkaSettings
from fdrstream.errors import Failure
from fdrstream.kafka_io.admin import Admin, TopicConfig

log = logging.getLogger(__name__)
_DAY_MS = 86_400_000
_MARKERS_KEPT = "delete.retention.ms"
_ONCE_OUR_OWN_MS = 600_000  # what earlier releases created the state topic with
_KAFKAS_OWN = ["__consumer_offsets", "__transaction_state"]


@cache
def _log_once(level: int, text: str) -> None:
    """Every session looks again, and a process may have many."""
    log.log(level, "%s", text)


def report_risks(admin: Admin, configs: dict[str, TopicConfig], homes: int) -> None:
    kafka = admin.settings
    for risk in _replication(admin.replicas(kafka.topics + _KAFKAS_OWN), configs):
        _log_once(logging.INFO if kafka.replication_factor == 1 else logging.WARNING, risk)
    for risk in (
        *_retention(kafka, configs),
        *_abort_markers(admin, kafka.state_topic, configs[kafka.state_topic]),
        *_one_home(kafka, homes),
    ):
        _log_once(logging.WARNING, risk)
    if limits := _retention_limits(configs[kafka.input_topic]):
        _log_once(logging.INFO, f"{kafka.input_topic} has {limits}: no outage may outlast that")


def _one_home(kafka: KafkaSettings, homes: int) -> Iterator[str]:
    if homes == 1 and kafka.partitions != 1:
        yield (
            f"{kafka.state_topic} has one partition, as when it follows an auto-created input "
            "topic, so only one instance can work. For more homes, set kafka.partitions and move "
            "to a new group with `fdrstream state export` and `fdrstream state import`. To keep "
            "the one, set kafka.partitions = 1"
        )


def _replication(replicas: dict[str, int], configs: dict[str, TopicConfig]) -> Iterator[str]:
    if names := [name for name, count in replicas.items() if count == 1]:
        yield (
            "one replica: a lost disk loses tests, and a stop under load can leave a transaction "
            f"hanging. Use a replication factor of 3 for {', '.join(names)}"
        )
    if names := [name for name, it in configs.items() if it.number("min.insync.replicas", 2) < 2]:
        yield (
            "min.insync.replicas=1: a write that only one broker holds counts as safe. With three "
            f"replicas, set it to 2 for {', '.join(names)}"
        )
    unclean = "unclean.leader.election.enable"
    if names := [name for name, it in configs.items() if it.values.get(unclean) == "true"]:
        yield (
            f"{unclean}=true: a change of leader can drop committed records. Set it to false for "
            f"{', '.join(names)}"
        )


def _retention_limits(config: TopicConfig) -> str:
    keys = "retention.ms", "retention.bytes"
    return " and ".join(
        f"{key}={config.values[key]}" for key in keys if config.number(key, -1) >= 0
    )


def _retention(kafka: KafkaSettings, configs: dict[str, TopicConfig]) -> Iterator[str]:
    if "compact" in configs[kafka.input_topic].cleanup_policy:
        yield f"{kafka.input_topic} is compacted: of tests that share a key, some may vanish"
    for name, harm in (
        (kafka.output_topic, "decisions expire, and a result that is sent again gets no new one"),
        (kafka.repartition_topic, "events in transit can expire during an outage"),
    ):
        if limits := _retention_limits(configs[name]):
            yield f"{name} has {limits}: {harm}. Set retention.ms and retention.bytes to -1"


def _abort_markers(admin: Admin, name: str, config: TopicConfig) -> Iterator[str]:
    """Lengthens the time that we once chose ourselves. An operator's choice is only reported."""
    kept, why_not = config.number(_MARKERS_KEPT, _DAY_MS), ""
    if kept == _ONCE_OUR_OWN_MS:
        try:
            admin.configure(name, {_MARKERS_KEPT: str(_DAY_MS)})
            log.info("raised %s of %s from %d to %d", _MARKERS_KEPT, name, kept, _DAY_MS)
            return
        except Failure as error:
            why_not = f" (this user could not: {error})"
    if kept < _DAY_MS:
        yield (
            f"{name} has {_MARKERS_KEPT}={kept}: a replica that is away for longer can miss the "
            f"end of a transaction, and then no restore from it ends. Set it to {_DAY_MS}{why_not}"
        )
