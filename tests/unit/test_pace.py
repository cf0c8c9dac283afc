"""The size of transactions, against a model of a slow Kafka."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import astuple

from fdrstream.kafka_io.batches import Batch, Fetch
from fdrstream.serve.pace import Backlog, Pace
from fdrstream.state.bundles import Bundle, write_bundle

TIMEOUT = 10


def run(pace, transactions, per_second, round_trip=0.001):
    """Under an endless backlog. Returns how many failed."""
    failures = 0
    for _ in range(transactions):
        seconds = pace.records / per_second + 7 * round_trip
        if seconds > TIMEOUT:
            failures += 1
            pace.failed(pace.records, throttled=False)
        else:
            pace.committed(pace.records, seconds, 3 * round_trip, throttled=False, now=0)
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


class Quota:
    """As a broker keeps it: each request is followed by a delay for all that the window is over."""

    def __init__(self, per_second):
        self.per_second, self.now, self._writes = per_second, 0.0, []

    def transact(self, pace):
        """Decisions in requests of a megabyte, then the state. Returns the records committed."""
        started, records, delay, throttled = self.now, pace.records, 0, False
        for size in [4000] * (records // 4000) + [records % 4000, 0]:
            self.now += delay + 0.01
            if self.now - started > TIMEOUT:
                pace.failed(records, throttled)
                return 0
            self._writes = [(at, n) for at, n in self._writes if at > self.now - 11]
            self._writes.append((self.now, size))
            delay = max(0, sum(n for _, n in self._writes) / self.per_second - 10)
            throttled |= delay > 0
        pace.committed(records, self.now - started, 0.005, throttled, self.now)
        self.now += delay
        return records


@pytest.mark.parametrize("per_second", [30, 250, 1000, 4000, 20_000])
def test_under_a_quota_it_settles_near_the_quota_and_grows_once_that_is_lifted(per_second):
    pace, quota = Pace(TIMEOUT), Quota(per_second)
    for _ in range(10):
        quota.transact(pace)
    since, committed = quota.now, []
    while quota.now < since + 300:
        committed.append(quota.transact(pace))
    assert all(committed)
    assert sum(committed) > 0.7 * per_second * (quota.now - since)
    quota.per_second = math.inf
    for _ in range(60):
        quota.transact(pace)
    assert pace.records > 10 * per_second


def test_light_load_neither_grows_nor_shrinks_the_limit():
    pace = Pace(TIMEOUT)
    before = pace.records
    for records in 0, 1, 50:
        pace.committed(records, 0.01, 0.005, throttled=False, now=0)
    pace.failed(0, throttled=False)
    assert pace.records == before


def batch(topic, offsets):
    return Batch(topic, 0, list(offsets), [None] * len(offsets), [b"{}"] * len(offsets))


@given(st.lists(st.tuples(st.integers(1, 12), st.booleans()), min_size=1, max_size=6))
def test_any_pace_hands_out_each_record_once_with_the_offset_that_follows_it(paces):
    backlog, pace = Backlog("again", {("in", 0): 0, ("again", 0): 0}), Pace(TIMEOUT)
    rerouted = [write_bundle(Bundle(*astuple(batch("in", range(n, n + 5))))) for n in (100, 105)]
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
