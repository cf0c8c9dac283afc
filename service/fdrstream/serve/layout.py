"""The five topics: created where missing, checked where not."""

from dataclasses import dataclass

from fdrstream.config.kafka import KafkaSettings
from fdrstream.config.settings import Settings
from fdrstream.errors import Failure
from fdrstream.kafka_io.admin import Admin, Topic, TopicConfig
from fdrstream.kafka_io.batches import BrokerError
from fdrstream.serve import new_topics
from fdrstream.serve.new_topics import create_topic
from fdrstream.serve.risks import report_risks
from fdrstream.serve.ways_on import REBUILD
from fdrstream.state.versions import DamagedState

DEFAULT_PARTITIONS = 4
# Room beside an event's own bytes for a decision's other fields, or a dead letter's headers.
RECORD_OVERHEAD = 1024
_SMALLEST_STATE_LIMIT = 16 << 10


@dataclass(frozen=True)
class Layout:
    homes: int
    topics: dict[str, Topic]
    max_message_bytes: dict[str, int]  # of the topics that are written
    max_record_bytes: int  # the largest event whose decision and rerouting still fit


def prepare_topics(admin: Admin, settings: Settings, state_lost: bool = False) -> Layout:
    """`state_lost` is for commands that are about to put the state back."""
    kafka = settings.kafka
    if not admin.fences_by_generation():
        raise Failure(
            "fdrstream needs Kafka 2.5 or later: this broker cannot refuse the commit of an "
            "instance that has lost its partitions, so tests would be decided twice"
        )
    _create_missing(admin, kafka, state_lost)
    topics = admin.topics(kafka.topics)
    if len(topics) < len(kafka.topics):
        raise BrokerError("not every broker knows the topics yet")
    configs = admin.configs(kafka.topics)
    _check_configs(configs, kafka)
    limits = {name: configs[name].max_message_bytes for name in kafka.written_topics}
    room = min(limits[kafka.output_topic], limits[kafka.repartition_topic]) - RECORD_OVERHEAD
    max_record_bytes = min(settings.limits.max_record_bytes, room)
    homes = _count_homes(topics, kafka)
    report_risks(admin, configs, homes)
    return Layout(homes, topics, limits, max_record_bytes)


def _create_missing(admin: Admin, kafka: KafkaSettings, state_lost: bool) -> None:
    existing = admin.topics(kafka.topics)
    # The state topic is created first, so its absence beside the other shows a loss.
    repartition = existing.get(kafka.repartition_topic)
    if repartition and kafka.state_topic not in existing and not state_lost:
        raise DamagedState(
            f"the state topic {kafka.state_topic} is gone, though {kafka.repartition_topic} "
            f"shows that this group has run before. {REBUILD}"
        )
    # With as many homes as input partitions, events keyed by stream need no rerouting.
    source = existing.get(kafka.input_topic)
    partitions = kafka.partitions or (source.size if source else DEFAULT_PARTITIONS)
    if kafka.state_topic not in existing:
        homes = repartition.size if repartition else partitions
        create_topic(admin, kafka.state_topic, homes, new_topics.STATE)
    state = admin.topics([kafka.state_topic]).get(kafka.state_topic)
    if state is None:
        raise BrokerError(f"not every broker knows {kafka.state_topic} yet")
    if kafka.repartition_topic not in existing:
        create_topic(admin, kafka.repartition_topic, state.size, new_topics.REPARTITION)
    if kafka.output_topic not in existing:
        create_topic(admin, kafka.output_topic, partitions, new_topics.OUTPUT)
    for name in (kafka.input_topic, kafka.dead_letter_topic):
        if name not in existing:
            create_topic(admin, name, partitions)


def _check_configs(configs: dict[str, TopicConfig], kafka: KafkaSettings) -> None:
    policy = configs[kafka.state_topic].cleanup_policy
    if policy != {"compact"}:
        raise DamagedState(
            f"the state topic {kafka.state_topic} has cleanup.policy={','.join(sorted(policy))}, "
            "so retention would delete checkpoints. Set cleanup.policy=compact and start again"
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
