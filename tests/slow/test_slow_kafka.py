"""Slow is not stuck; and where Kafka does refuse, its own words reach the operator."""

import json

import pytest

from tests.support.late_copies import check_every_late_copy, relayed_broker, relayed_world
from tests.support.relay import Api
from tests.support.world import World, wait_until


@pytest.fixture(scope="module")
def cluster(start_broker):
    with relayed_broker(start_broker) as made:
        yield made


@pytest.fixture
def world(cluster, tmp_path):
    with relayed_world(*cluster, tmp_path) as made:
        yield made


def decided(service):
    return service.metric("events_total", outcome="decided")


def check_that_transactions_grow_again(world, service):
    wait_until(lambda: decided(service) == len(world.sent))
    before = service.metric("commit_seconds_count")
    world.send(world.events(30_000))
    world.judge()
    assert service.metric("commit_seconds_count") - before < 100
    service.ready()


def test_a_quota_slows_a_backlog_and_is_logged(world):
    world.send(world.events(8000))
    world.limit_producing(128 << 10)
    try:
        service = world.serve()
        world.judge()
    finally:
        world.limit_producing(None)
    assert "throttled by the broker: a quota delays Produce requests" in service.log
    assert service.metric("throttled_seconds_total") > 0


def test_publish_outlasts_its_timeouts_under_a_quota(world):
    world.create(world.input, partitions=1, max_message_bytes=50_000)
    lines = [json.dumps(event | {"metadata": "x" * 1000}) for event in world.events(1200)]
    world.limit_producing(64 << 10)
    try:
        published = world.run("publish", "-", stdin="\n".join(lines))
    finally:
        world.limit_producing(None)
    assert published.returncode == 0, published.stderr
    assert len(world.read(world.input)) == 1200


def test_slow_brokers_do_not_make_transactions_tiny(world, cluster):
    service = world.serve(transaction_timeout_ms=5000).ready()
    cluster[1].slow(latency=0.25)  # a transaction's round trips take over a quarter of its time
    world.send(world.events(30_000))
    world.judge()
    assert service.metric("commit_seconds_count") < 100


def test_fetches_and_transactions_shrink_to_fit_a_slow_link(world, cluster):
    relay = cluster[1]
    events = [event | {"ignored": "x" * 1000} for event in world.events(1000)]
    world.send(events, world.producer(batch_size=16_384))
    relay.slow(bytes_per_second=256 << 10)
    service = world.serve(connect_timeout_ms=3000)
    world.judge()
    assert "a fetch timed out" in service.log
    # Quick to fetch, and too much for one transaction.
    world.send(
        world.events(5000, streams=1), world.producer(compression_type="zstd", linger_ms=500)
    )
    world.judge()
    relay.heal()
    check_that_transactions_grow_again(world, service)


def test_a_service_that_only_fails_transactions_is_unready_and_says_why(world, cluster):
    relay = cluster[1]
    service = world.serve().ready()
    for _ in range(10_000):  # the commits that take partitions over still go through
        relay.hold(Api.PRODUCE, containing=b'"discovery"')
    world.send(world.events(100))
    wait_until(lambda: service.metric("failed_transactions_total"))

    def stays_unready_until_the_next_failure():
        status, why = service.get("/readyz")
        assert status == 503
        return service.metric("failed_transactions_total") >= 2 and why

    wait_until(lambda: "starting again" in service.log)
    assert "could not write records" in wait_until(stays_unready_until_the_next_failure)
    relay.heal()
    world.judge()
    service.ready()


def test_a_cluster_too_small_for_its_transaction_log_is_told_so(start_broker, tmp_path):
    default = {"transaction.state.log.replication.factor": "3"}
    broker = start_broker(lambda broker: broker.properties.update(default))
    with World(broker.address, tmp_path, timeouts_ms=1500) as world:
        refusal = world.serve(connect_timeout_ms=3000, stall_timeout_ms=10_000).refusal()
    broker.kill()
    assert "COORDINATOR_NOT_AVAILABLE" in refusal
    assert "transaction.state.log.replication.factor" in refusal


@pytest.fixture(scope="module")
def older_cluster(start_broker):
    """It has no epoch per commit, and holds a topic to more in-sync replicas than it has."""
    with relayed_broker(start_broker, version="2.5.1") as made:
        yield made


def test_too_few_replicas_in_sync_are_named_with_their_topic(older_cluster, tmp_path):
    with relayed_world(*older_cluster, tmp_path) as world:
        world.create(world.output, min_insync_replicas=2)
        world.send(world.events(100))
        service = world.serve()
        wait_until(lambda: "could not write records" in service.get("/readyz")[1])
        for text in service.log, service.get("/readyz")[1]:
            assert f"answers Produce for {world.output} partition" in text
            assert "NOT_ENOUGH_REPLICAS" in text
            assert "min.insync.replicas" in text
        world.configure(world.output, "min.insync.replicas", "1")
        world.judge()
        service.ready()


@pytest.mark.parametrize("fast_path", [True, False], ids=["fast", "public"])
def test_late_requests_change_nothing_on_an_older_broker(older_cluster, tmp_path, fast_path):
    with relayed_world(*older_cluster, tmp_path) as world:
        check_every_late_copy(world, older_cluster[1], epoch_per_commit=False, fast_path=fast_path)
