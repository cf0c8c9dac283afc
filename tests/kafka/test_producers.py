"""Whatever producers do, no stream splits and no record blocks a partition."""

import codecs
import json

import pytest

from tests.support.world import wait_until

BOTH_PATHS = pytest.mark.parametrize("fast_path", [True, False])


def test_no_choice_of_key_splits_a_stream(world):
    services = [world.serve().ready() for _ in range(2)]
    scatter = world.producer(partitioner="random", sticky_partitioning_linger_ms=0)
    world.send(world.events(1000), scatter, place=lambda event: {})
    world.send(world.events(1000), place=lambda event: {"key": str(event["metadata"])})
    world.judge(in_order=False)
    assert sum(s.metric("events_total", outcome="rerouted") for s in services) > 1000


@BOTH_PATHS
def test_a_stream_from_one_foreign_partition_keeps_its_order_and_its_source(world, fast_path):
    world.create(world.output, partitions=7)
    world.send(world.events(6000), world.producer(partitioner="consistent"))
    service = world.serve(fast_path=fast_path)
    world.judge()
    sent = {(m.partition(), m.offset()): json.loads(m.value()) for m in world.read(world.input)}
    for decision in world.decisions():
        source = decision["source"]
        assert source["topic"] == world.input
        assert sent[source["partition"], source["offset"]]["metadata"] == decision["metadata"]
    assert ("slower public API" in service.log) != fast_path
    wait_until(lambda: service.metric("consumer_lag") == 0)


def test_partitions_added_while_running_or_stopped_split_no_stream(world):
    services = [world.serve().ready() for _ in range(2)]
    world.send(world.events(500))
    world.judge()
    world.grow(world.input, 7)
    world.send(world.events(500))
    world.judge()
    for service in services:
        service.stop()
    world.grow(world.input, 10)
    world.send(world.events(500))
    world.serve()
    world.judge()


def test_every_codec_is_read_and_aborted_events_are_not_tested(world):
    for codec in "gzip", "snappy", "lz4", "zstd":
        world.send(world.events(200), world.producer(compression_type=codec))
        aborting = world.open_transaction()
        world.send_raw([{"value": json.dumps(e)} for e in world.events(50)], producer=aborting)
        aborting.abort_transaction(30)
        aborting.begin_transaction()
        world.send(world.events(50), aborting)
        aborting.commit_transaction(30)
    world.serve()
    world.judge()


@BOTH_PATHS
def test_bad_records_become_dead_letters_byte_for_byte(world, fast_path):
    bad = {
        (None, None): "empty_record",
        (b"s", None): "empty_record",
        (b"s", b'{"p_value": 0.5, "id": "\xff"}'): "not_utf8",
        (b"\xff", b'{"p_value": 0.5}'): "missing_stream",
        (b"s", b'{"p_value": "<0.001"}'): "invalid_field",
        (b"s", b'{"p_value": NaN}'): "invalid_field",
        (b"s", b"[" * 5000): "too_deep",
    }
    good = [b'\0\0\0\0\x07{"p_value": 0.25}', codecs.BOM_UTF8 + b'{"p_value": "0.5"}']
    records = [*bad, *((b"s", value) for value in good)]
    shared = {"partition": 1, "headers": [("trace", None)]}
    world.send_raw([{"key": key, "value": value, **shared} for key, value in records])
    service = world.serve(fast_path=fast_path)

    assert [(d["index"], d["p_value"]) for d in world.decisions(2)] == [(1, 0.25), (2, 0.5)]
    letters = world.dead_letters(len(bad))
    assert {(key, value): h["fdrstream.reason"] for key, value, h in letters} == bad
    assert letters[4][2] == {
        "fdrstream.reason": "invalid_field",
        "fdrstream.detail": "p_value: should be a valid number, unable to parse string as a number "
        "(got '<0.001')",
        "fdrstream.topic": world.input,
        "fdrstream.partition": "1",
        "fdrstream.offset": "4",
        "trace": None,
    }
    wait_until(lambda: service.metric("dead_letters_total", reason="invalid_field") == 2)


@BOTH_PATHS
def test_a_record_too_large_to_echo_is_cut_and_blocks_nothing(world, fast_path):
    world.create(world.input, max_message_bytes=5_000_000)
    world.create(world.dead, max_message_bytes=4000)
    world.create(world.output, max_message_bytes=6000)
    huge, large = (json.dumps({"p_value": 0.5, "metadata": "x" * n}) for n in (3_000_000, 5500))
    records = [{"key": "stream-1", "value": huge}, {"key": "k" * 9000, "value": large}]
    world.send_raw(records, producer=world.producer(message_max_bytes=5_000_000))
    world.send(world.events(500))
    world.serve(fast_path=fast_path)
    world.judge()
    for key, value, headers in world.dead_letters(2):
        [sent] = [record for record in records if record["key"].startswith(key.decode())]
        assert sent["value"].startswith(value.decode())
        assert int(headers["fdrstream.cut"]) == len(sent["key"]) + len(sent["value"])
        assert headers["fdrstream.reason"] == "too_large"


def test_a_flood_of_bad_records_stops_the_service_at_its_limit_and_loses_nothing(world):
    world.send_raw([{"key": "s", "value": '{"pvalue": 0.5}'}] * 500)
    world.send(world.events(100))
    limited = world.serve(limits__max_dead_letters_per_minute=100)
    assert "max_dead_letters_per_minute" in limited.refusal()
    assert len(world.dead_letters()) <= 100
    service = world.serve()
    world.judge()
    assert len(world.dead_letters(500)) == 500
    assert "dead letters; the last: missing_evidence" in service.log
