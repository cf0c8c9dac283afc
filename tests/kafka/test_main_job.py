import json
from collections import Counter
from operator import itemgetter

import pytest

import fdrstream
from fdrstream.demo.broker import free_port
from tests.support.asos import asos_looks
from tests.support.oracle import mixed_p_values
from tests.support.world import wait_until


def without_source(decisions):
    return [{**decision, "source": None} for decision in decisions]


@pytest.mark.parametrize(("procedure", "discoveries"), [("lord", 254), ("lond", 120)])
def test_upworthy_gives_the_known_discoveries_across_a_restart(world, data, procedure, discoveries):
    file = data / "upworthy_tests.csv"
    header, *rows = file.read_text().splitlines(keepends=True)
    counted = {"decided": 0, "dead_letter": 0}
    for half, tests in (rows[:2400], 2399), (rows[2400:], 4872):
        (part := world.directory / "half.csv").write_text(header + "".join(half))
        assert world.run("publish", part).returncode == 0
        service = world.serve("--procedure", procedure)
        wait_until(lambda: service.metric("stream_tests", stream="upworthy") == tests)  # noqa: B023
        wait_until(world.drained)
        for outcome in counted:
            counted[outcome] += service.metric("events_total", outcome=outcome)
        found = service.metric("stream_discoveries", stream="upworthy")
        assert [lag.value for lag in service.samples("consumer_lag")] == [0] * 8
        service.stop()

    decisions = world.decisions(4872)
    assert sum(decision["discovery"] for decision in decisions) == found == discoveries
    assert counted == {"decided": 4872, "dead_letter": 1}
    [(key, _, headers)] = world.dead_letters(1)
    assert (key, headers["fdrstream.reason"]) == (b"upworthy", "impossible_summary")
    from_file = world.run("decide", file, "--procedure", procedure).stdout.splitlines()
    assert without_source(decisions) == without_source(map(json.loads, from_file))
    [stored] = map(json.loads, world.run("streams", "--json").stdout.splitlines())
    assert (stored["tests"], stored["discoveries"]) == (4872, discoveries)


def test_the_looks_of_asos_give_the_known_discoveries_across_a_kill(world, data):
    events = asos_looks(data, "progress")
    flags = "--procedure", "looks_lord"
    world.send(events[:12_000])
    first = world.serve(*flags).ready()
    wait_until(world.drained)
    for start in range(12_000, len(events), 2000):
        world.send(events[start : start + 2000])
        if start == 14_000:
            first.kill()
    world.serve(*flags)
    wait_until(world.drained)

    decisions = world.decisions()
    found = Counter(decision["stream"] for decision in decisions if decision["discovery"])
    assert [count for _, count in sorted(found.items())] == [16, 25, 15, 15]
    assert len({(decision["stream"], decision["index"]) for decision in decisions}) == 381
    assert len(world.dead_letters()) == 787
    (file := world.directory / "asos.jsonl").write_text("\n".join(map(json.dumps, events)))
    unbroken = map(json.loads, world.run("decide", file, *flags).stdout.splitlines())
    by_stream = itemgetter("stream")
    assert without_source(sorted(decisions, key=by_stream)) == without_source(
        sorted(unbroken, key=by_stream)
    )
    assert world.run("audit").returncode == 0


def test_a_stream_of_each_procedure_survives_a_kill_and_passes_the_audit(world):
    names, p_values = fdrstream.procedure_names(), mixed_p_values(900, share=0.3)
    config = world.directory / "all.toml"
    config.write_text("".join(f'[[streams]]\nmatch = "{n}"\nprocedure = "{n}"\n' for n in names))
    for start, end in (0, 555), (555, 900):
        tests = list(enumerate(p_values))[start:end]
        world.send(
            [
                {"stream": n, "id": i, "p_value": p, "e_value": 1 / p, "progress": 1}
                for i, p in tests
                for n in names
            ]
        )
        service = world.serve("--config", config)
        decisions = world.decisions(end * len(names))
        service.kill()
    for name in names:
        unbroken = fdrstream.procedure(name)
        levels = [unbroken.test(1 / p if name == "e_lond" else p).level for p in p_values]
        assert [d["level"] for d in decisions if d["stream"] == name] == levels
    audit = world.run("audit")
    assert (audit.returncode, audit.stdout) == (
        0,
        f"audited {900 * len(names):,} decisions in {len(names)} streams: 0 faults\n",
    )


def test_ids_and_policy_outlive_a_restart_with_another_configuration(world):
    first = [{"stream": "old", "id": n, "p_value": 0.5} for n in range(100)]
    world.send(first)
    service = world.serve()
    world.decisions(100)
    service.stop()
    second_look = {"stream": "old", "id": "7", "p_value": 0.001}
    world.send([*first, second_look, *({"stream": s, "p_value": 0.5} for s in ("old", "new"))])
    service = world.serve("--procedure", "lond", "--log-format", "json")

    decisions = world.decisions(102)
    last = {d["stream"]: (d["procedure"], d["index"]) for d in decisions}
    assert last == {"old": ("lord", 101), "new": ("lond", 1)}
    assert world.dead_letters(1)[0][2]["fdrstream.reason"] == "conflicting_id"
    wait_until(lambda: service.metric("events_total", outcome="duplicate") == 100)
    assert service.metric("streams_with_changed_policy") == 1
    messages = [json.loads(line)["message"] for line in service.log.splitlines()]
    assert any("keep the policy" in message and "'old'" in message for message in messages)


@pytest.mark.parametrize("command", [["serve", "--http-port=0"], ["streams"], ["audit"]])
def test_an_unreachable_broker_gives_one_message(world, command):
    address = f"127.0.0.1:{free_port()}"
    done = world.run(
        *command, bootstrap_servers=address, connect_timeout_ms=1000, log__level="error"
    )
    [message] = done.stderr.splitlines()
    assert done.returncode == 1
    assert f"cannot reach Kafka at {address}" in message


def test_a_file_that_turns_unreadable_publishes_nothing(world):
    file = world.directory / "late.csv"
    file.write_bytes(b"id,p_value\n" + b"a,0.5\n" * 300_000 + b'"open,0.5\n')
    done = world.run("publish", file)
    assert done.returncode == 1
    assert "line 300002" in done.stderr
    assert world.partitions(world.input) == []


def test_a_backlog_over_more_streams_than_one_transaction_changes_is_decided_once(world):
    for _ in range(2):
        world.send(world.events(80_000, streams=50_000))
    world.serve(transaction_timeout_ms=30_000)
    wait_until(world.drained)
    world.judge()
