"""Creating topics, on clusters that allow every setting and on those that allow few."""

import logging
from typing import NamedTuple

from fdrstream.errors import UsageError
from fdrstream.kafka_io.admin import Admin, Refused, TooFewBrokers

log = logging.getLogger(__name__)


class Wishes(NamedTuple):
    """A topic's settings. docs/deployment.md lists them for topics that are made by hand."""

    needed: dict[str, str]
    preferred: dict[str, str]


_DELETE = {"cleanup.policy": "delete"}
_FOR_GOOD = {"retention.ms": "-1", "retention.bytes": "-1"}
_SMALL_SEGMENTS = {"segment.bytes": str(32 << 20)}

PLAIN = Wishes(_DELETE, {})
OUTPUT = Wishes(_DELETE, _FOR_GOOD)
# Events in transit must outlast any outage. The service deletes them once they are decided.
REPARTITION = Wishes(_DELETE, _FOR_GOOD | _SMALL_SEGMENTS)
# Only closed segments are compacted, so small ones keep a restore close to the live state.
STATE = Wishes(
    {"cleanup.policy": "compact"},
    _SMALL_SEGMENTS | {"segment.ms": "600000", "min.cleanable.dirty.ratio": "0.3"},
)


def _spelled(config: dict[str, str]) -> str:
    return ", ".join(f"{key}={value}" for key, value in config.items())


def create_topic(admin: Admin, name: str, partitions: int, wishes: Wishes = PLAIN) -> None:
    """With three replicas or as many as there are brokers, unless the settings name a number."""
    chosen = admin.settings.replication_factor
    for replicas in [chosen] if chosen else [3, 2, 1]:
        try:
            if _create(admin, name, partitions, replicas, wishes):
                log.info("created topic %s with %d partitions", name, partitions)
            return
        except Refused as refusal:
            if chosen or replicas == 1 or not isinstance(refusal, TooFewBrokers):
                raise UsageError(
                    f"the broker refused to create {name} with {partitions} partitions, "
                    f"replication_factor {replicas} and {_spelled(wishes.needed)}: {refusal}. "
                    "Set kafka.partitions or kafka.replication_factor, or make the topic by hand"
                ) from None


def _create(admin: Admin, name: str, partitions: int, replicas: int, wishes: Wishes) -> bool:
    try:
        return admin.create(name, partitions, replicas, wishes.needed | wishes.preferred)
    except TooFewBrokers:
        raise
    except Refused:
        admin.create(name, partitions, replicas, wishes.needed, trial=True)
    config = wishes.needed
    for key, value in wishes.preferred.items():
        try:
            admin.create(name, partitions, replicas, config | {key: value}, trial=True)
            config = config | {key: value}
        except Refused as refusal:
            log.info(
                "%s does without %s=%s, which the broker refused: %s", name, key, value, refusal
            )
    return admin.create(name, partitions, replicas, config)
