"""Cost per test and size of state as a stream grows, beside the online-fdr package."""

import json
import subprocess
import time
from functools import partial

import numpy as np

import fdrstream
from benchmarks.harness import PEER_PYTHON, PEERS, in_turns, report
from benchmarks.workload import Workload

YOUNG, OLD, TIMED, TRIES = 10_000, 1_000_000, 5000, 9


def _cost(state, p_values):
    """Microseconds per test from this state on."""
    step, started = fdrstream.restore(state).step, time.perf_counter()
    for p in p_values:
        step(p)
    return 1e6 * (time.perf_counter() - started) / len(p_values)


def cost_and_state(_bench, _repeats):
    p_values = np.concatenate([block for _, block in Workload(OLD).blocks()]).tolist()
    peer = subprocess.run(
        [PEER_PYTHON, PEERS / "online_fdr_cost.py"],
        input=json.dumps(p_values[:YOUNG]).encode(),
        stdout=subprocess.PIPE,
        check=True,
    )
    peers, rows = json.loads(peer.stdout), []
    for name in fdrstream.procedure_names():
        procedure, states, largest = fdrstream.procedure(name), {}, 0
        for p in p_values:
            procedure.step(p)
            if procedure.tests % 1000 == 0:
                largest = max(largest, len(json.dumps(procedure.state())))
            if procedure.tests in (YOUNG, OLD):
                states[procedure.tests] = procedure.state()
        timings = {age: partial(_cost, states[age], p_values[-TIMED:]) for age in (YOUNG, OLD)}
        young, old = map(min, in_turns(timings, TRIES).values())
        theirs = [f"{peers[name][0]:.1f}", f"{peers[name][1]:,}"] if name in peers else ["-", "-"]
        rows.append([name, f"{young:.2f}", f"{old:.2f}", f"{old / young:.2f}", largest, *theirs])
    titles = ["", "us at 1e4", "us at 1e6", "ratio", "most bytes", "online-fdr us at 1e4", "bytes"]
    report("Procedures", titles, rows)
