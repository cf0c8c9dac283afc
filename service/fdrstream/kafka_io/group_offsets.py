"""A group's committed offsets, as seen from outside it."""

import time
from typing import Any

from kafka import KafkaAdminClient, errors

from fdrstream.config.kafka import KafkaSettings
from fdrstream.kafka_io.batches import Committed, Partition
from fdrstream.kafka_io.connection import attempt, connect, discard

# A cluster on which no group has run yet answers so while it creates its topic of offsets.
_NOT_YET = (
    errors.CoordinatorNotAvailableError,
    errors.CoordinatorLoadInProgressError,
    errors.NotCoordinatorError,
)


def group_offsets(kafka: KafkaSettings) -> dict[Partition, Committed]:
    """Does not wait for a transaction that may still change them."""
    client = connect(KafkaAdminClient, kafka)
    try:
        with attempt(f"read the offsets of group {kafka.group}"):
            found = _ask(client, kafka)
    finally:
        discard(client.close)
    return {
        (topic, number): Committed(at.offset, at.metadata or "")
        for (topic, number), at in found.items()
        if at.offset >= 0
    }


def _ask(client: Any, kafka: KafkaSettings) -> Any:
    deadline = time.monotonic() + kafka.stall_timeout_ms / 2000
    while True:
        try:
            return client.list_group_offsets(kafka.group)[kafka.group]
        except _NOT_YET:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.1)
