"""LORD for the Python peers. They skip validation and dedup, which fdrstream does not."""

import math

ALPHA = 0.05
SCALE = ALPHA * 0.238600173882


def beta(j):
    return SCALE / (j * math.log(max(j, 2)) ** 2)


def decide(event, state, topic, partition, offset):
    """`state` is [tests, discoveries, last discovery, next level], and is updated in place."""
    tests, discoveries, last, level = state
    tests += 1
    discovery = event["p_value"] <= level
    if discovery:
        discoveries, last = discoveries + 1, tests
    state[:] = tests, discoveries, last, beta(tests + 1 - last)
    return {
        "schema_version": 1,
        "stream": event["stream"],
        "id": event["id"],
        "index": tests,
        "p_value": event["p_value"],
        "level": level,
        "discovery": discovery,
        "discoveries": discoveries,
        "next_level": state[3],
        "procedure": "lord",
        "alpha": ALPHA,
        "timestamp": event.get("timestamp"),
        "metadata": event.get("metadata"),
        "source": {"topic": topic, "partition": partition, "offset": offset},
    }


def new_state():
    return [0, 0, 0, beta(1)]
