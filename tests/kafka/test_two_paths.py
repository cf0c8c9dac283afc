"""Holds the fast path equal to the public API, and so pins the private parts that it uses."""

import random
from contextlib import closing

import pytest

from fdrstream.kafka_io.admin import Admin
from fdrstream.kafka_io.batches import BrokerError, Outgoing
from fdrstream.kafka_io.consumers import LogReader
from fdrstream.kafka_io.headers import unpack
from fdrstream.kafka_io.producers import Writer
from tests.support.world import wait_until


def odd_records(count, seed=0):
    draw = random.Random(seed)
    sizes = [None, 0, 1, 63, 64, 200, 8191, 8192, 20_000]

    def field():
        size = draw.choice(sizes if draw.random() < 0.1 else sizes[:6])
        return None if size is None else draw.randbytes(min(size, 8)).ljust(size, b".")

    return [{"key": field(), "value": field()} for _ in range(count)]


def read(world, fast_path, start=0):
    settings, at = world.settings(fast_path=fast_path), (world.input, 0)
    with closing(Admin(settings)) as admin, closing(LogReader(settings)) as reader:
        batches = reader.read({at: start}, admin.offsets([at], "end"))
        return [
            (b.offsets[n], b.keys[n], b.values[n], unpack(b.headers[n]) if b.headers else [])
            for b in batches
            for n in range(len(b.offsets))
        ]


def assert_paths_agree(world, starts):
    theirs = [(m.offset(), m.key(), m.value(), m.headers() or []) for m in world.read(world.input)]
    assert theirs
    for start in starts:
        expected = [row for row in theirs if row[0] >= start]
        assert read(world, True, start) == read(world, False, start) == expected
    return theirs


@pytest.mark.parametrize("codec", ["none", "gzip", "snappy", "lz4", "zstd"])
def test_both_paths_read_what_librdkafka_reads(world, codec):
    world.create(world.input, partitions=1)
    extras = [{"headers": [("a", None), ("b", b"x" * 300)]}, {"timestamp": 1}, {}]
    records = [record | extras[n % 3] for n, record in enumerate(odd_records(3000))]
    tiny = [{"value": b"x"}] * 9000  # offset deltas of three bytes
    world.send_raw(tiny + records, producer=world.producer(compression_type=codec, linger_ms=300))
    aborting, committing = world.open_transaction(), world.open_transaction()
    for seed in range(4):
        world.send_raw(odd_records(20, seed), producer=[aborting, committing][seed % 2])
    aborting.abort_transaction(30)
    committing.commit_transaction(30)
    for finish in aborting.commit_transaction, aborting.abort_transaction:
        aborting.begin_transaction()
        world.send_raw(odd_records(5), producer=aborting)
        finish(30)
    assert len(world.read(world.input, 12_045)) == 12_045
    assert_paths_agree(world, starts=[0, 8500, 12_010])


def test_both_paths_agree_across_compaction_gaps(world):
    eager = {"segment_ms": 100, "min_cleanable_dirty_ratio": 0}
    world.create(world.input, partitions=1, cleanup_policy="compact", **eager)
    draw, producer = random.Random(0), world.producer()

    def compacted():
        world.send_raw(
            [{"key": str(draw.randrange(150)), "value": "v"} for _ in range(100)], producer=producer
        )
        offsets = [message.offset() for message in world.read(world.input)]
        return len(offsets) < offsets[-1] - 200

    wait_until(compacted)
    world.configure(world.input, "min.compaction.lag.ms", "3600000")
    rows = assert_paths_agree(world, starts=[0, 150])
    assert len(rows) < rows[-1][0]


@pytest.mark.parametrize("fast_path", [True, False])
def test_librdkafka_reads_back_what_either_path_writes(world, fast_path):
    world.create(world.input, partitions=1, max_message_bytes=50_000)
    records = [{"key": None, "value": b""}] * 9000 + odd_records(3000)
    keys, values = ([record[field] for record in records] for field in ("key", "value"))
    headers = [[("näme", b"v" * (n % 100))] * (n % 3) for n in range(len(records))]
    with closing(Writer(world.settings(fast_path=fast_path), {world.input: 50_000})) as writer:
        writer.send(Outgoing(world.input, 0, keys, values, headers))
        writer.send(Outgoing(world.input, 0, keys, values))
        writer.flush()
    back = [(m.key(), m.value(), m.headers() or []) for m in world.read(world.input, 24_000)]
    assert back == list(zip(keys * 2, values * 2, headers + [[]] * len(keys), strict=True))


def test_a_header_name_that_is_not_utf8_does_not_block_the_fast_path(world):
    world.create(world.input, partitions=1)
    with closing(Writer(world.settings(), {world.input: 10**6})) as writer:
        writer.send(Outgoing(world.input, 0, [b"k"], [b"v"], [[("\udce9", None)]]))
        writer.flush()
    assert read(world, fast_path=True) == [(0, b"k", b"v", [("\udce9", None)])]
    with pytest.raises(BrokerError):  # rather than spinning
        read(world, fast_path=False)
