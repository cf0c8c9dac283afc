import itertools
import uuid

import pytest

from fdrstream.commands.repair.verdicts import Action, judge
from fdrstream.kafka_io.open_transactions import OpenTransaction, Producer, java_hash

HERE = "out", 0
OPEN = OpenTransaction(HERE, start=10, producer=7, epoch=3, last_sequence=5, coordinator_epoch=0)
OURS, THEIRS = f"g.{uuid.UUID(int=1)}", f"g.other.{uuid.UUID(int=1)}"


def action(name, state, epoch=3, partitions=(), running=False, sees_all=True):
    producer = name and Producer(name, epoch, state, 0, frozenset(partitions))
    return judge(OPEN, producer, "g", group_is_running=running, sees_every_producer=sees_all).action


def test_nothing_is_ended_that_a_live_producer_has_or_could_add_to():
    states = "Ongoing", "PrepareCommit", "PrepareAbort", "PrepareEpochFence", "Unknown"
    for name, state, epoch in itertools.product([OURS, THEIRS], states, [3, 4]):
        assert action(name, state, epoch, [HERE]) is Action.LEAVE
        if epoch == 3 or state != "Ongoing":
            assert action(name, state, epoch) is Action.WAIT
    assert action(OURS, "CompleteCommit", running=True) is Action.WAIT
    assert action(None, None, sees_all=False) is Action.WAIT


@pytest.mark.parametrize(
    ("case", "wanted"),
    [
        ((OURS, "CompleteCommit"), Action.COMMIT),
        ((OURS, "CompleteCommit", 4, (), True), Action.COMMIT),
        ((OURS, "Ongoing", 4), Action.COMMIT),
        ((OURS, "CompleteAbort", 3, (), True), Action.ABORT),
        ((OURS, "Empty", 4), Action.ABORT),
        ((THEIRS, "CompleteCommit"), Action.ABORT),
        ((None, None), Action.ABORT),
    ],
)
def test_only_our_own_transactions_are_known_to_have_been_committed(case, wanted):
    assert action(*case) is wanted


def test_groups_are_hashed_as_in_java():
    """The last has the hash -2**31, which Kafka takes for 0."""
    names = "hello", "hello world!", "polygenelubricants"
    assert list(map(java_hash, names)) == [99162322, 217287203, 0]
