"""tests/slow/test_repair.py has the transactions that really hang."""

import json


def test_repair_leaves_live_producers_alone(world):
    assert "check --group" in world.run("repair").stderr
    with world.load():
        service = world.serve(session_timeout_ms=10_000, transaction_timeout_ms=10_000).ready()
        slow, event = world.open_transaction(600_000), world.events(1)[0] | {"stream": "slow"}
        world.send_raw([{"value": json.dumps(event), "partition": 1}], producer=slow)
        done = world.run("repair", "--apply")
        slow.commit_transaction(30)
    world.sent.append(event)
    assert done.returncode == 0, done.stdout + done.stderr
    [line] = [line for line in done.stdout.splitlines() if line.startswith(world.input)]
    assert "left alone" in line
    assert "no transaction hangs\n" in done.stdout
    world.judge()
    assert service.metric("failed_transactions_total") == 0
