import json
import threading

from fdrstream.monitoring import mirror
from tests.support.world import wait_until


def get(service, path):
    status, body = service.get(path)
    return json.loads(body) if status == 200 else status


def test_any_instance_answers_for_the_group_through_a_rebalance_and_a_restart(world, monkeypatch):
    names = [f"s{n}" for n in range(12)]

    def send_round(number):
        p_value = 1e-9 if number == 1 else 0.5
        world.send([{"stream": s, "id": f"{s}/{number}", "p_value": p_value} for s in names])

    def ids(service):
        answers = [get(service, f"/streams/{name}") for name in names]
        return [isinstance(a, dict) and [test["id"] for test in a["recent"]] for a in answers]

    def rounds(count):
        return [[f"{name}/{number}" for number in range(count)] for name in names]

    send_round(0)
    first = world.serve().ready()
    world.decisions(12)
    pair = first, world.serve()
    wait_until(lambda: [len(service.partitions()) for service in pair] == [2, 2])
    for count in 2, 3:  # read afresh, and then read on
        send_round(count - 1)
        wait_until(lambda: ids(pair[0]) == ids(pair[1]) == rounds(count))  # noqa: B023
    own = [{s["stream"] for s in get(service, "/streams")["streams"]} for service in pair]
    assert all(own)
    assert sorted([*own[0], *own[1]]) == sorted(names)
    whole = [get(service, "/streams?scope=group") for service in pair]
    assert whole[0]["streams"] == whole[1]["streams"]
    assert (whole[0]["total"], whole[0]["instance"]["streams"]) == (12, len(own[0]))
    for service in pair:
        found = get(service, "/discoveries")["discoveries"]
        assert sorted(d["id"] for d in found) == sorted(f"{name}/1" for name in names)
        assert {get(service, f"/streams/none{n}") for n in range(8)} == {404}
    assert get(first, "/streams?scope=all") == 400

    retired = world.run("state", "retire", gone := names.pop())
    assert retired.returncode == 0, retired.stderr
    wait_until(lambda: [get(service, f"/streams/{gone}") for service in pair] == [404, 404])
    assert not any(service.samples("stream_tests", stream=gone) for service in pair)

    for service in pair:
        service.kill()
    assert ids(world.serve().ready()) == rounds(3)

    # An idle mirror keeps nothing, and one that fails says why.
    monkeypatch.setattr(mirror, "KEPT_SECONDS", 0.5)
    watcher = mirror.Mirror(world.settings())

    def seen():
        copies = watcher.copies({0, 1, 2, 3})
        return sorted(name for copy in copies.values() for name in copy.view.streams)

    wait_until(lambda: seen() == sorted(names))
    wait_until(lambda: "mirror" not in [thread.name for thread in threading.enumerate()])
    world.services[-1].kill()
    world.delete(world.state)
    assert seen() == []
    assert "no state topic" in watcher.fault
