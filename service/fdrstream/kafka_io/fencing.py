"""Keeps a late copy of one transaction's request out of the next transaction.

A request names its producer and an epoch, but no transaction. Under one epoch, a late copy of a
commit would commit whatever part of the next transaction had been sent. So the epoch must change:

- Clusters with transaction.version 2 (Kafka 4) raise it with every commit, if asked (KIP-890).
- Elsewhere that takes a request, and a line in the broker's log. So it is done only when a copy
  may be under way: after a request that got no answer, which the library sends again.
"""

from contextlib import closing
from typing import Any

from kafka import KafkaAdminClient

from fdrstream.config.kafka import KafkaSettings
from fdrstream.kafka_io import internals
from fdrstream.kafka_io.connection import connect

LAST_EPOCH = 2**15 - 2


def commits_can_raise_epoch(settings: KafkaSettings) -> bool:
    with closing(connect(KafkaAdminClient, settings)) as admin:
        levels = admin.describe_features().get("transaction.version", {}).get("finalized", (0, 0))
    return bool(levels[1] >= 2)


class Fence:
    def __init__(self, producer: Any, settings: KafkaSettings) -> None:
        self.commit_was_resent = False
        self._producer = producer
        self._copy_under_way = False
        self._automatic = producer.config["api_version"] >= (4,) and commits_can_raise_epoch(
            settings
        )
        if self._automatic:
            internals.raise_epoch_with_each_commit(producer)
        internals.overhear(producer, self._hear)

    def _hear(self, request: Any, answer: Any) -> None:
        if isinstance(answer, Exception):
            self._copy_under_way = True
            self.commit_was_resent |= internals.ends_transaction(request)

    def before_transaction(self) -> None:
        # A commit at the last epoch would change the producer's id while its markers are written.
        exhausted = internals.producer_epoch(self._producer) >= LAST_EPOCH
        if exhausted or (self._copy_under_way and not self._automatic):
            self._copy_under_way = False
            internals.forget_epoch(self._producer)
            self._producer.init_transactions()
        self.commit_was_resent = False
