"""A rolling upgrade from the earlier release, and the way back."""

import json

from prometheus_client.parser import text_string_to_metric_families

from tests.support.world import scattered, wait_until

ROUTES = "/", "/status.js", "/status.css", "/healthz", "/readyz", "/metrics"
JSON_ROUTES = "/streams", "/streams?q=s&offset=1", "/streams/stream-0", "/streams/?name=stream-0"


def fields(value, path=""):
    """The paths of all that a JSON value holds."""
    if isinstance(value, dict):
        return {path}.union(*(fields(it, f"{path}.{key}") for key, it in value.items()))
    if isinstance(value, list):
        return {path}.union(*(fields(it, f"{path}[]") for it in value))
    return {path}


def seen_from_outside(world, service, old):
    """Routes, their fields, metrics with their types and labels, and the fields of messages."""
    wait_until(lambda: service.metric("stream_tests") == len(world.sent))
    wait_until(lambda: service.samples("partition_stuck"))
    seen = {route for route in ROUTES if service.get(route)[0] == 200}
    for route in JSON_ROUTES:
        seen |= fields(wait_until(lambda: answer(service, route)), route)  # noqa: B023
    for family in text_string_to_metric_families(service.get("/metrics")[1]):
        for sample in family.samples:
            seen |= {f"{family.type} {sample.name} {label}" for label in ["", *sample.labels]}
    seen |= fields(world.decisions()[-1], "decision")
    seen |= set(world.dead_letters()[-1][2])
    stored = world.run("streams", "--json", old=old).stdout.splitlines()
    return seen | fields(json.loads(stored[0]), "streams --json")


def answer(service, route):
    status, body = service.get(route)
    return status == 200 and json.loads(body)


def share_the_work(services):
    def shared():
        shares = [service.partitions() for service in services]
        return all(shares) and sorted(n for share in shares for n in share) == [0, 1, 2, 3]

    wait_until(shared)
    for service in services:
        for outcome in "decided", "rerouted":
            before = service.metric("events_total", outcome=outcome)
            wait_until(lambda: service.metric("events_total", outcome=outcome) > before)  # noqa: B023


def test_both_releases_share_a_group_and_read_what_the_other_wrote(world, old_release):
    def send_with_ids_and_a_bad_one(prefix):
        events = [event | {"id": f"{prefix}{event['metadata']}"} for event in world.events(900)]
        world.send(events, place=scattered)
        world.send_raw([{"key": "stream-0", "value": "not JSON", "partition": 0}])
        wait_until(world.drained)
        return [{"key": event["stream"], "value": json.dumps(event)} for event in events]

    def drops_as_duplicates(service, records):
        world.send_raw(records)
        wait_until(lambda: service.metric("events_total", outcome="duplicate") == len(records))

    old = world.serve(old=True).ready()
    decided_by_old = send_with_ids_and_a_bad_one("a")
    before = seen_from_outside(world, old, old=True)
    assert {"counter fdrstream_events_total outcome", "/streams/stream-0.recent[].level"} <= before

    with world.load(place=scattered):
        new = world.serve()
        share_the_work([old, new])
        old.kill()
        wait_until(lambda: new.partitions() == [0, 1, 2, 3])
    drops_as_duplicates(new, decided_by_old)
    decided_by_new = send_with_ids_and_a_bad_one("b")
    assert before - seen_from_outside(world, new, old=False) == set()

    with world.load(place=scattered):
        old = world.serve(old=True)
        share_the_work([old, new])
        new.stop()
        wait_until(lambda: old.partitions() == [0, 1, 2, 3])
    drops_as_duplicates(old, decided_by_new)
    world.judge()
    assert len(world.dead_letters()) == 2
    for by_old in True, False:
        audit = world.run("audit", old=by_old)
        assert audit.returncode == 0, audit.stdout + audit.stderr
