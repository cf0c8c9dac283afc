import argparse
import itertools
import json
import random
import shutil
import statistics
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

from confluent_kafka import KafkaException

from tests import soak
from tests.soak import looks
from tests.soak.cluster import PATIENCE, start_cluster
from tests.soak.faults import WEIGHTS, Faults
from tests.support.oracle import judge
from tests.support.world import World, scattered, wait_until

TESTS_PER_SECOND, LOOKS_PER_SECOND = 1400, 200
_JUDGED = "stream", "metadata", "p_value", "index", "level", "discovery", "discoveries"


def feed(world, stop, seed):
    """Each stream keeps to one of the first four partitions, mostly not its home."""
    producer, due = world.producer(), time.monotonic()
    numbered = enumerate(looks.events(random.Random(seed)))
    while not stop.is_set():
        events = world.events(TESTS_PER_SECOND // 4, streams=500)
        for event in events[::2]:
            event["id"] = event["metadata"]
        for serial, look in itertools.islice(numbered, LOOKS_PER_SECOND // 4):
            events.append(look | {"metadata": serial})
        world.send(events, producer, scattered)
        stop.wait(max(0, (due := due + 0.25) - time.monotonic()))


def drained(world):
    try:
        return world.drained()
    except KafkaException:  # a leader is still moving
        return False


def judge_all(world):
    streams_of_looks, of_tests, of_looks = set(looks.STREAMS), [], []
    for message in world.reading(world.output, seconds=4 * PATIENCE):
        if (decision := json.loads(message.value()))["stream"] in streams_of_looks:
            of_looks.append(decision)
        else:
            of_tests.append({field: decision[field] for field in _JUDGED})
    judge([event for event in world.sent if event["stream"] not in streams_of_looks], of_tests)
    sent = [event for event in world.sent if event["stream"] in streams_of_looks]
    looks.judge(sent, of_looks)
    print(f"{len(of_tests):,} tests, each decided once, in order")
    print(f"{len(sent):,} events of looks, as recomputed: {tally(d['outcome'] for d in of_looks)}")
    audit = world.run("audit")
    assert audit.returncode == 0, audit.stdout + audit.stderr
    print(audit.stdout, end="")
    assert world.dead_letters() == []


def tally(things):
    return ", ".join(f"{count:,} {name}" for name, count in Counter(things).most_common())


def run(args, directory, stack):
    started = time.monotonic()
    brokers, relays = start_cluster(directory, stack)
    world = World(",".join(broker.address for broker in brokers), directory, timeouts_ms=None)
    world.variables["FDRSTREAM_STREAMS"] = json.dumps(looks.RULES)
    stack.callback(lambda: [service.kill() for service in world.services])
    world.create(world.input, replicas=3)
    faults, stop = Faults(world, brokers, relays, args.seed), threading.Event()
    wait_until(lambda: faults.supervise() or faults.instances[0].partitions(), PATIENCE)
    pool = stack.enter_context(ThreadPoolExecutor(1))
    feeding = pool.submit(feed, world, stop, args.seed)
    stack.callback(stop.set)
    kinds = args.only or list(WEIGHTS)
    plan = faults.random.choices(kinds, [WEIGHTS[kind] for kind in kinds], k=args.faults)
    for number, fault in enumerate(plan, 1):
        assert not feeding.done(), feeding.result()
        print(f"{time.monotonic() - started:5.0f} s  fault {number}: {fault}", flush=True)
        getattr(faults, fault)()
        faults.supervise()
        time.sleep(faults.random.uniform(0.5, 2.5))
    faults.wait_for_flow()
    while len(world.sent) < args.events and not feeding.done():
        faults.wait_for_flow()
    stop.set()
    feeding.result()
    wait_until(lambda: faults.supervise() or drained(world), 2 * PATIENCE)

    print(f"\n{len(plan)} faults: {tally(plan)}\nrequests caught: {tally(faults.caught)}")
    print(f"{len(world.sent):,} events in {time.monotonic() - started:.0f} s", flush=True)
    judge_all(world)
    assert not [service.log for service in world.services if "Traceback" in service.log]
    restarts = sum(service.log.count("starting again") for service in world.services)
    print(f"{restarts} sessions ended early; instances that ended themselves: {faults.own_exits}")
    if faults.recoveries:
        median, worst = statistics.median(faults.recoveries), max(faults.recoveries)
        print(f"flow after a kill: median {median:.1f} s, worst {worst:.1f} s")
        assert worst < args.recovery


def main():
    parser = argparse.ArgumentParser(description=soak.__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--faults", type=int, default=100)
    parser.add_argument("--events", type=int, default=1_000_000, help="at least")
    parser.add_argument("--only", nargs="+", choices=WEIGHTS, help="these kinds of fault")
    parser.add_argument(
        "--recovery",
        type=float,
        default=PATIENCE,
        help="seconds allowed from a kill until decisions flow; 30 suits an idle machine",
    )
    args = parser.parse_args()
    directory = Path(tempfile.mkdtemp(prefix="fdrstream-soak-"))
    print(f"logs and data are in {directory}, which is kept if the soak fails", flush=True)
    with ExitStack() as stack:
        run(args, directory, stack)
    shutil.rmtree(directory)
    print("the soak passed")


if __name__ == "__main__":
    main()
