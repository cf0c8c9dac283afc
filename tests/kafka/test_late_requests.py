"""The network delays and repeats each request of a transaction, and no decision changes."""

import pytest

from fdrstream.kafka_io import fencing
from fdrstream.kafka_io.batches import BrokerError
from tests.support.late_copies import (
    PATIENT,
    check_every_late_copy,
    relayed_broker,
    relayed_world,
    script,
)
from tests.support.relay import Api
from tests.support.world import wait_until

both_paths = pytest.mark.parametrize("fast_path", [True, False], ids=["fast", "public"])


@pytest.fixture(scope="module")
def cluster(start_broker):
    with relayed_broker(start_broker) as made:
        yield made


@pytest.fixture
def relay(cluster):
    return cluster[1]


@pytest.fixture
def world(cluster, tmp_path):
    with relayed_world(*cluster, tmp_path) as made:
        yield made


@both_paths
def test_a_late_commit_does_not_commit_half_of_the_next_transaction(world, relay, fast_path):
    late = relay.hold(Api.END_TXN)  # the one that takes the partitions over
    delivery = relay.after(Api.PRODUCE, late.deliver, containing=b'"discovery"')
    world.send(world.events(12_000, streams=1))
    service = world.serve(fast_path=fast_path, **PATIENT)
    delivery.wait()
    world.judge()
    wait_until(lambda: service.metric("events_total", outcome="decided") == 12_000)
    assert service.metric("resent_commits_total") == 1
    assert service.metric("failed_transactions_total") == 0


@both_paths
@pytest.mark.parametrize("kafka_4", [True, False], ids=["epoch per commit", "epoch per resend"])
def test_no_late_or_repeated_request_changes_what_is_committed(
    world, relay, monkeypatch, kafka_4, fast_path
):
    if not kafka_4:
        monkeypatch.setattr(fencing, "commits_can_raise_epoch", lambda _: False)
    check_every_late_copy(world, relay, epoch_per_commit=kafka_4, fast_path=fast_path)


@both_paths
def test_late_starts_and_aborts_end_whole_transactions_or_none(world, relay, fast_path):
    with script(world, fast_path=fast_path) as run:
        # A late start fences its own writer, whose transaction then fails as a whole.
        start = relay.hold(Api.INIT_PRODUCER_ID)
        with run.writer("fenced") as writer:
            run.whole(writer)
            run.first_half(writer)
            start.deliver()
            with pytest.raises(BrokerError):
                run.second_half(writer)

        # A session ends with an abort, and the next one first starts a writer with the old id.
        with run.writer("old") as writer:
            commit, write = relay.hold(Api.END_TXN), relay.copy(Api.PRODUCE)
            run.whole(writer)
            run.first_half(writer)
            abort = relay.hold(Api.END_TXN)
        for late in commit, abort.wait(), write:
            late.deliver()
        ending = relay.hold(Api.INIT_PRODUCER_ID)
        with run.writer("old"):
            pass
        with run.writer("new") as writer:
            run.first_half(writer)
            for late in commit, abort, ending, write:
                late.deliver()
            run.second_half(writer)
        run.check()
