"""The size of transactions, against a model of a slow Kafka."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fdrstream.kafka_io.batches import Batch, Fetch
from fdrstream.serve.inbox import bundles
from fdrstream.serve.pace import Backlog, Pace

TIMEOUT = 10


def run(pace, transactions, per_second, round_trip=0.001):
    """Under an endless backlog. Returns how many failed."""
    failures = 0
    for _ in range(transactions):
        seconds = pace.records / per_second + 7 * round_trip
        if seconds > TIMEOUT:
            failures += 1
            pace.failed(pace.records)
        else:
            pace.committed(pace.records, seconds, 3 * round_trip, throttled=False)
    return failures


@pytest.mark.parametrize("round_trip", [0.001, 0.1, 0.5, 1])
@pytest.mark.parametrize("per_second", [10, 300, 10_000])
def test_transactions_shrink_until_they_commit_and_grow_again(per_second, round_trip):
    pace = Pace(TIMEOUT)
    run(pace, 20, 300_000)
    assert run(pace, 30, per_second, round_trip) <= 5
    assert run(pace, 30, per_second, round_trip) == 0
    # Round trips alone do not make them tiny.
    assert pace.records >= per_second / 2
    run(pace, 20, 300_000)
    assert pace.records > 300_000


def test_light_load_neither_grows_nor_shrinks_the_limit():
    pace = Pace(TIMEOUT)
    before = pace.records
    for records in 0, 1, 50:
        pace.committed(records, 0.01, 0.005, throttled=False)
    pace.failed(0)
    assert pace.records == before


def batch(topic, offsets):
    return Batch(topic, 0, list(offsets), [None] * len(offsets), [b"{}"] * len(offsets))


@given(st.lists(st.tuples(st.integers(1, 12), st.booleans()), min_size=1, max_size=6))
def test_any_pace_hands_out_each_record_once_with_the_offset_that_follows_it(paces):
    backlog, pace = Backlog("again", {("in", 0): 0, ("again", 0): 0}), Pace(TIMEOUT)
    rerouted = [next(bundles(batch("in", range(n, n + 5)), 10**6)) for n in (100, 105)]
    fetched = {
        ("in", 0): iter([batch("in", range(0, 20, 2)), batch("in", range(20, 27))]),
        ("again", 0): iter([Batch("again", 0, [0, 1], [None, None], rerouted)]),
    }
    backlog.add(Fetch(fetched, {("in", 0): 28, ("again", 0): 3}))
    seen, positions = {"in": [], "again": []}, {}
    for pace.records, interrupted in paces + [(3, False)] * 20:
        for number, chunk in enumerate(backlog.take(pace)):
            if interrupted and number == 1:
                backlog.put_back(chunk)
                break
            topic = chunk.partition[0]
            positions[topic] = chunk.next_offset
            if chunk.events:
                seen[topic] += chunk.events.offsets
                expected = seen["in"][-1] + 1 if topic == "in" else len(seen["again"]) / 5
                assert chunk.next_offset == expected
        assert backlog.taken <= max(pace.records, 5)
    assert not backlog
    assert seen == {"in": [*range(0, 20, 2), *range(20, 27)], "again": list(range(100, 110))}
    assert positions == {"in": 28, "again": 3}
