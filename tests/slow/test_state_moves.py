"""Copies beside a running service, killed imports, and what is refused."""

import json
import subprocess
import sys
from unittest import mock

from fdrstream.commands.state.install import Installer
from fdrstream.kafka_io.sole_member import SoleMember
from tests.support.histories import Operator, by_stream, history
from tests.support.world import ROOT, World, done, wait_until


def sibling(world, same=("input",)):
    """Another group, which shares some of the topics."""
    other = World(world.kafka["bootstrap_servers"], world.directory)
    other.services = world.services
    for kind in same:
        setattr(other, kind, getattr(world, kind))
        other.kafka[f"{kind.replace('dead', 'dead_letter')}_topic"] = getattr(world, kind)
    return other


def test_copies_taken_beside_two_busy_instances_each_go_on_without_loss_or_repeat(world, cli):
    operator, copies = Operator(world, cli), [world.directory / f"copy-{n}" for n in range(3)]
    services = [operator.serve(partitions=4) for _ in range(2)]
    wait_until(lambda: all(service.partitions() for service in services))
    # Each stream stays on one partition, which is seldom its home.
    with world.load(place=lambda event: {"partition": int(event["stream"][7:]) % 4}):
        world.decisions(300)
        for copy in copies:
            operator.ok("state", "export", copy)
    world.judge()
    unbroken = world.decisions()
    assert "is older than" in Operator(sibling(world, ["input", "output"]), cli).refused(
        "state", "import", copies[0]
    )
    for homes, copy in zip((1, 3, 7), copies, strict=True):
        heir = Operator(sibling(world), cli)
        listed = map(json.loads, heir.ok("streams", "--json", "--state", copy).splitlines())
        tests = {stream["stream"]: stream["tests"] for stream in listed}
        heir.ok("state", "import", copy, "--partitions", homes)
        heir.serve_until_drained()
        since = [d for d in unbroken if d["index"] > tests.get(d["stream"], 0)]
        assert by_stream(heir.world.decisions()) == by_stream(since)
        heir.ok("audit")


def test_an_import_that_is_cut_short_anywhere_is_never_served_and_can_be_run_again(
    world, cli, monkeypatch
):
    operator, records, file = Operator(world, cli), history(40), world.directory / "file"
    unbroken = operator.decide(records)
    decisions = operator.decide(records[:100], "--state", file)
    operator.decide(
        ['{"stream": "stray", "p_value": 1}'], "--state", other := world.directory / "o"
    )
    command = [
        sys.executable,
        "-m",
        "tests.support.faults",
        "kill:before:commit",
        "state",
        "import",
    ]
    killed = subprocess.run([*command, other], env=world.environment(partitions=1), cwd=ROOT)
    assert killed.returncode == -9
    assert "cut short" in operator.serve().refusal()
    assert "unfinished import" in world.serve(old=True).refusal()
    assert "cut short" in operator.refused("state", "export", world.directory / "copy")
    commit = SoleMember.commit
    for last in range(3):
        left = iter(range(last + 1))

        def cut_short(*arguments, left=left, last=last):
            commit(*arguments)
            if next(left) == last:
                raise KeyboardInterrupt

        monkeypatch.setattr(SoleMember, "commit", cut_short)
        assert operator.run("state", "import", file)[0] == 130
    assert "already has this state" in operator.ok("state", "import", file)
    assert "stray" not in operator.ok("streams")
    operator.publish(records[100:])
    operator.serve_until_drained()
    assert by_stream(decisions + world.decisions()) == by_stream(unbroken)


def test_more_homes_on_the_same_topics_keep_the_whole_audit_and_the_retried_letters(world, cli):
    operator, records, copy = Operator(world, cli), history(40), world.directory / "copy"
    unbroken = operator.decide(records)
    operator.publish(records[:100])
    service = operator.serve(partitions=2).ready()
    wait_until(world.drained)
    operator.ok("dead-letters", "--retry")
    wait_until(world.drained)
    operator.ok("state", "export", copy)
    heir = Operator(sibling(world, ["input", "output", "dead"]), cli)
    assert f"{world.group} is running" in heir.refused("state", "import", copy)
    service.stop()
    assert "leave out --start" in heir.refused("state", "import", copy, "--start", "end")
    (fork := world.directory / "fork").write_bytes(copy.read_bytes())
    operator.decide([json.dumps({"stream": "bare-0", "p_value": 0.5})] * 200, "--state", fork)
    heir.ok("state", "import", copy, "--partitions", 6)
    assert heir.ok("dead-letters", "--list") == operator.ok("dead-letters", "--list")
    heir.publish(records[100:])
    heir.serve_until_drained()
    assert by_stream(world.decisions()) == by_stream(unbroken)
    assert heir.ok("audit") == f"audited {len(unbroken)} decisions in 11 streams: 0 faults\n"
    third = Operator(sibling(world, ["input", "output"]), cli)
    assert "another history of stream 'bare-0'" in third.refused("state", "import", fork)
    assert "already has state" in operator.refused("state", "import", copy)


def test_ids_that_only_the_file_remembers_are_not_tested_again(world, cli):
    operator, file = Operator(world, cli, limits__dedup_window=40), world.directory / "file"
    records = [json.dumps({"stream": "s", "id": n, "p_value": 0.5}) for n in range(300)]
    operator.decide(records[:200], "--state", file)
    operator.publish(records)
    assert "200 tests" in operator.refused("state", "import", file, "--start", "beginning")
    assert "partition 1" in operator.refused("state", "import", file, "--start", "0:170")
    status, _, err = operator.run("state", "import", file, "--start", "0:170,1:0,2:0,3:0")
    assert (status, "only the last 40 ids" in err) == (0, True)
    assert (
        sum(m.key().startswith(b"ids/") and m.key()[4:5].isdigit() for m in world.read(world.state))
        == 1
    )
    operator.config.write_text("")
    operator.serve_until_drained(old=True)
    assert [(d["index"], d["id"]) for d in world.decisions()] == [
        (n + 1, str(n)) for n in range(200, 300)
    ]
    operator.ok("audit")


def test_a_rebuild_without_offsets_finds_what_was_in_transit_in_the_input(world, cli):
    operator, records = Operator(world, cli, limits__dedup_window=25), history(100)
    late_repeat = json.dumps({"stream": "solo", "id": 0, "p_value": 0.5})
    solo = [json.dumps({"stream": "solo", "id": n, "p_value": 0.5}) for n in range(1, 60)]
    unbroken = operator.decide([late_repeat, *solo, *records])
    # The repeat is dropped, and has left the window by the time of the rebuild.
    operator.publish([late_repeat, late_repeat, *records[:200]])
    operator.serve_until_drained()
    world.grow(world.output, 7)
    world.send_raw([{"value": value, "partition": 1} for value in solo])
    operator.publish(records[200:300])
    operator.serve_until_drained()
    operator.leave_in_transit(records[300:450])
    world.delete(world.state, world.repartition)
    wait_until(lambda: not world.members())
    done(world.admin.delete_consumer_groups([world.group]))
    assert "Give the policy" in world.run("state", "rebuild").stderr
    assert "is not, under this" in operator.refused("state", "rebuild", mapping__stream="other")
    assert "events in transit gave" in operator.ok("state", "rebuild", "--partitions", 2)
    operator.publish(records[450:])
    operator.serve_until_drained()
    assert by_stream(world.decisions()) == by_stream(unbroken)
    offsets = [headers["fdrstream.offset"] for _, _, headers in world.dead_letters()]
    assert len(offsets) == len(set(offsets)) == 14
    operator.ok("audit")


def test_a_copy_and_the_decisions_since_replace_damaged_state(world, cli):
    operator, records, folder = Operator(world, cli), history(60), world.directory
    unbroken = operator.decide(records)
    decisions = operator.decide(records[:80], "--state", folder / "file")
    operator.ok("state", "import", folder / "file")
    operator.publish(records[80:160])
    operator.serve_until_drained()
    assert "are missing" in operator.refused("state", "rebuild", "--replace")
    operator.ok("state", "rebuild", "--replace", "--from", folder / "file")
    operator.ok("state", "export", folder / "copy")
    decisions += world.decisions()
    world.expire(world.output)
    operator.publish([*records[160:280], '{"stream": "tpyo", "p_value": 0.5}'])
    operator.serve_until_drained()
    assert "the first to start will retire" in operator.ok("state", "retire", "tpyo")
    [lost] = {m.partition() for m in world.read(world.state) if m.key() == b"stream/looks-a"}
    world.send_raw([{"key": "stream/looks-a", "value": None, "partition": lost}], world.state)
    assert "lost" in operator.serve().refusal()
    assert "have expired" in operator.refused("state", "rebuild", "--replace")
    operator.ok("state", "rebuild", "--replace", "--from", folder / "copy")
    assert "tpyo" in operator.ok("streams", "--retired")
    operator.publish(records[280:])
    operator.serve_until_drained()
    decided = by_stream(decisions + world.decisions())
    assert len(decided.pop("tpyo")) == 1
    assert decided == by_stream(unbroken)
    operator.ok("audit")
    world.send_raw([{"value": json.dumps(decisions[0])}], world.output)
    assert "is repeated" in operator.run("audit")[1]


def test_an_old_group_that_is_rebuilt_does_not_repeat_what_its_heir_decided(world, cli):
    operator, records, folder = Operator(world, cli), history(20), world.directory
    unbroken = by_stream(operator.decide(records))
    operator.leave_in_transit(records)
    operator.ok("state", "export", folder / "copy")
    heir = Operator(sibling(world, ["input", "output", "dead"]), cli)
    assert "events in transit gave" in heir.ok("state", "import", folder / "copy")
    heir.ok("state", "export", folder / "later")
    with mock.patch.object(Installer, "install", return_value="nothing") as install:
        operator.ok("state", "rebuild", "--replace", "--from", folder / "later")
    assert install.call_args.args[0].to_publish == []
    assert "in transit" not in operator.ok("state", "rebuild", "--replace")
    assert by_stream(world.decisions()) == unbroken
