"""The five topics: created where missing, checked where not."""

import logging
from dataclasses import dataclass

from fdrstream.config.kafka import KafkaSettings
from fdrstream.config.settings import Settings
from fdrstream.errors import Failure
from fdrstream.kafka_io.admin import Admin, Topic, TopicConfig
from fdrstream.kafka_io.batches import BrokerError
from fdrstream.state.versions import DamagedState

log = logging.getLogger(__name__)

DEFAULT_PARTITIONS = 4
# Room beside an event's own bytes for a decision's other fields, or a dead letter's headers.
RECORD_OVERHEAD = 1024
START_AFRESH = (
    "Restore the topic from a replica, or start again on purpose with a new kafka.group and a "
    "new kafka.output_topic, which gives every stream a new error budget"
)
_DELETE = {"cleanup.policy": "delete"}
# Only closed segments are compacted, so small ones keep a restore close to the live state.
_STATE = {
    "cleanup.policy": "compact",
    "segment.bytes": str(32 << 20),
    "segment.ms": "600000",
    "min.cleanable.dirty.ratio": "0.3",
    "delete.retention.ms": "600000",
}
# Events in transit must outlast any outage. The service deletes them once they are decided.
_REPARTITION = _DELETE | {"retention.ms": "-1", "retention.bytes": "-1"}
_REPARTITION["segment.bytes"] = _STATE["segment.bytes"]
_SMALLEST_STATE_LIMIT = 16 << 10


@dataclass(frozen=True)
class Layout:
    homes: int
    topics: dict[str, Topic]
    max_message_bytes: dict[str, int]  # of the topics that are written
    max_record_bytes: int  # the largest event whose decision and rerouting still fit


def create_topic(
    admin: Admin, name: str, partitions: int, config: dict[str, str] = _DELETE
) -> None:
    if admin.create(name, partitions, config):
        log.info("created topic %s with %d partitions", name, partitions)


def prepare_topics(admin: Admin, settings: Settings) -> Layout:
    kafka = settings.kafka
    _create_missing(admin, kafka)
    topics = admin.topics(kafka.topics)
    if len(topics) < len(kafka.topics):
        raise BrokerError("not every broker knows the topics yet")
    configs = admin.configs(kafka.topics)
    _check_configs(configs, kafka)
    limits = {name: configs[name].max_message_bytes for name in kafka.written_topics}
    room = min(limits[kafka.output_topic], limits[kafka.repartition_topic]) - RECORD_OVERHEAD
    max_record_bytes = min(settings.limits.max_record_bytes, room)
    return Layout(_count_homes(topics, kafka), topics, limits, max_record_bytes)


def _create_missing(admin: Admin, kafka: KafkaSettings) -> None:
    existing = admin.topics(kafka.topics)
    # The state topic is created first, so its absence beside the other shows a loss.
    if kafka.repartition_topic in existing and kafka.state_topic not in existing:
        raise DamagedState(
            f"the state topic {kafka.state_topic} is gone, though {kafka.repartition_topic} "
            f"shows that this group has run before. {START_AFRESH}"
        )
    # With as many homes as input partitions, events keyed by stream need no rerouting.
    source = existing.get(kafka.input_topic)
    partitions = kafka.partitions or (source.size if source else DEFAULT_PARTITIONS)
    if kafka.state_topic not in existing:
        create_topic(admin, kafka.state_topic, partitions, _STATE)
    state = admin.topics([kafka.state_topic]).get(kafka.state_topic)
    if state is None:
        raise BrokerError(f"not every broker knows {kafka.state_topic} yet")
    if kafka.repartition_topic not in existing:
        create_topic(admin, kafka.repartition_topic, state.size, _REPARTITION)
    for name in (kafka.input_topic, kafka.output_topic, kafka.dead_letter_topic):
        if name not in existing:
            create_topic(admin, name, partitions)


def _check_configs(configs: dict[str, TopicConfig], kafka: KafkaSettings) -> None:
    policy = configs[kafka.state_topic].cleanup_policy
    if policy != {"compact"}:
        raise DamagedState(
            f"the state topic {kafka.state_topic} has cleanup.policy={','.join(sorted(policy))}, "
            "so retention would delete checkpoints. Set cleanup.policy=compact and start again"
        )
    if "compact" in configs[kafka.input_topic].cleanup_policy:
        log.warning(
            "%s is compacted: of tests that share a key, some may vanish", kafka.input_topic
        )
    for name in kafka.written_topics:
        is_state = name == kafka.state_topic
        if not is_state and "compact" in configs[name].cleanup_policy:
            raise Failure(f"{name} is compacted, which loses records. Set cleanup.policy=delete")
        needed = _SMALLEST_STATE_LIMIT if is_state else 2 * RECORD_OVERHEAD
        if configs[name].max_message_bytes < needed:
            raise Failure(f"{name} needs max.message.bytes of at least {needed}")


def _count_homes(topics: dict[str, Topic], kafka: KafkaSettings) -> int:
    state, repartition = topics[kafka.state_topic], topics[kafka.repartition_topic]
    smaller = min(state.size, repartition.size)
    if kafka.home_partitions is None and state.size > repartition.size:
        raise resized(kafka, state.size, repartition.size)
    if (kafka.home_partitions or 0) > smaller:
        raise Failure(f"kafka.home_partitions cannot exceed the {smaller} partitions that exist")
    return kafka.home_partitions or state.size


def resized(kafka: KafkaSettings, now: int, before: int) -> DamagedState:
    return DamagedState(
        f"{kafka.state_topic} was laid out for {before} partitions and is now used with {now}, "
        f"which would move streams away from their state. Set kafka.home_partitions = {before} "
        f"to go on with the first {before}"
    )
