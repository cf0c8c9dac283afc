"""Whether an open transaction hangs, by what its coordinator says. No I/O."""

import re
from enum import Enum
from typing import NamedTuple

from fdrstream.errors import excerpt
from fdrstream.kafka_io.open_transactions import OpenTransaction, Producer

_ENDED = "Empty", "CompleteCommit", "CompleteAbort", "Dead"


class Action(Enum):
    LEAVE = "leave"  # it does not hang, or is none of our business
    WAIT = "wait"  # it may hang, and cannot be ended safely yet
    COMMIT = "commit"
    ABORT = "abort"


class Verdict(NamedTuple):
    action: Action
    why: str


def is_ours(producer: Producer, group: str) -> bool:
    """The service gives such an id up at its first failure, so all but its last were committed."""
    return bool(re.fullmatch(re.escape(group) + r"\.[0-9a-f-]{36}", producer.name))


def judge(
    transaction: OpenTransaction,
    producer: Producer | None,
    group: str,
    *,
    group_is_running: bool,
    sees_every_producer: bool,
) -> Verdict:
    if producer is None:
        if sees_every_producer:
            return Verdict(Action.ABORT, "no coordinator knows its producer")
        return Verdict(
            Action.WAIT,
            "an ACL may hide its producer, which could be alive. Run this as a user with Describe "
            "on the cluster and on every TransactionalId, where no rule denies any",
        )
    name, ended = excerpt(producer.name), producer.state in _ENDED
    if not ended and transaction.partition in producer.partitions:
        return Verdict(Action.LEAVE, f"{name} is alive, and will commit, abort or time out")
    if not ended and producer.state != "Ongoing":
        return Verdict(Action.WAIT, f"Kafka is still ending a transaction of {name}: try again")
    committed = is_ours(producer, group) and producer.state in ("CompleteCommit", "Ongoing")
    # A marker settles all that its epoch has written, even a moment before it arrives.
    if producer.epoch <= transaction.epoch and (not ended or (committed and group_is_running)):
        return Verdict(Action.WAIT, f"{name} may write there again at any moment: stop it first")
    if committed:
        return Verdict(Action.COMMIT, f"{name} committed it")
    if producer.state == "CompleteAbort":
        return Verdict(Action.ABORT, f"the last transaction of {name} was aborted")
    return Verdict(Action.ABORT, f"{name} has ended it, and Kafka no longer tells how")
