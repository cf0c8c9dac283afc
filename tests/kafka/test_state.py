"""Export, import, rebuild and retire. tests/slow/test_state_moves.py has the longer cases."""

import json
from unittest import mock

from fdrstream.kafka_io.sole_member import SoleMember
from tests.support.histories import Operator, by_stream, history
from tests.support.world import World, wait_until


def test_a_history_goes_from_a_file_to_one_broker_and_on_to_another(world, cli, start_broker):
    first, records, folder = Operator(world, cli), history(120), world.directory
    unbroken = first.decide(records)
    decisions = first.decide(records[:200], "--state", folder / "file")
    first.ok("state", "import", folder / "file", "--partitions", 3)
    first.publish(records[200:350])
    first.serve_until_drained()
    first.leave_in_transit(records[350:500])
    first.ok("state", "export", folder / "copy")
    assert "from before an import" in first.ok("audit")
    assert first.ok("streams", "--open", "--state", folder / "copy") == first.ok(
        "streams", "--open"
    )
    decisions += world.decisions()

    with World(start_broker().address, folder) as moved:
        # The same names, and so the same positions for other events.
        moved.kafka |= {k: v for k, v in world.kafka.items() if k != "bootstrap_servers"}
        for name in "group", "input", "output", "dead", "state", "repartition":
            setattr(moved, name, getattr(world, name))
        second, command = (
            Operator(moved, cli),
            ("state", "import", folder / "copy", "--partitions", 5),
        )
        second.publish(records[500:])
        assert "--start beginning" in second.refused(*command)
        assert moved.partitions(moved.state) == []
        assert "events in transit gave" in second.ok(*command, "--start", "beginning")
        assert "already has this state" in second.ok(*command, "--start", "beginning")
        second.serve_until_drained()
        assert "already has state" in second.refused(*command, "--start", "beginning")
        assert len(moved.partitions(moved.state)) == 5
        assert by_stream(decisions + moved.decisions()) == by_stream(unbroken)
        assert "checked only against" not in second.ok("audit")


def test_a_stream_is_retired_and_allowed_and_a_deleted_state_topic_is_rebuilt(world, cli):
    operator, records = Operator(world, cli), history(90)
    unbroken = by_stream(operator.decide(records))
    typo = [json.dumps({"stream": "tpyo", "id": n, "p_value": 0.5}) for n in range(3)]
    operator.publish(records[:200] + typo)
    service = operator.serve().ready()
    wait_until(world.drained)
    wait_until(lambda: service.metric("stream_tests", stream="tpyo") == 3)
    assert "no stream 'typo'" in operator.refused("state", "retire", "typo")
    assert "not retired" in operator.refused("state", "allow", "tpyo")
    for _ in range(2):
        assert "is retired" in operator.ok("state", "retire", "tpyo")
    wait_until(lambda: not service.samples("stream_tests", stream="tpyo"))
    assert "tpyo" not in operator.ok("streams")
    assert json.loads(operator.ok("streams", "--retired", "--json"))["tests"] == 3
    operator.publish(typo[:1])
    wait_until(world.drained)
    assert "retired_stream" in [h["fdrstream.reason"] for _, _, h in world.dead_letters()]
    operator.ok("audit")
    assert "new error budget" in operator.ok("state", "allow", "tpyo")
    operator.publish(typo[:2])
    wait_until(world.drained)
    operator.ok("state", "retire", "tpyo")
    operator.publish(typo[2:])
    wait_until(world.drained)
    assert "has state" in operator.refused("state", "rebuild")
    service.stop()

    operator.leave_in_transit(records[200:400])
    world.delete(world.state)
    commit = SoleMember.commit

    def all_but_the_last(member, records, offsets):
        if (world.input, 0) in offsets:
            raise KeyboardInterrupt
        commit(member, records, offsets)

    with mock.patch.object(SoleMember, "commit", all_but_the_last):
        assert operator.run("state", "rebuild")[0] == 130
    assert "events in transit gave" in operator.ok("state", "rebuild")
    assert "already rebuilt" in operator.ok("state", "rebuild")
    operator.publish(records[400:] + typo)
    operator.serve_until_drained()
    decided = by_stream(world.decisions())
    lives = [(d.get("life"), d["index"]) for d in decided.pop("tpyo")]
    assert lives == [(None, 1), (None, 2), (None, 3), (2, 1), (2, 2)]
    assert decided == unbroken
    operator.ok("audit")
