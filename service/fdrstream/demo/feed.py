"""A seeded feed of simulated tests. Each event's metadata says whether its effect is real."""

import itertools
import time
from collections.abc import Iterator

import msgspec
import numpy as np

STREAMS = ("checkout", "onboarding", "pricing", "search", "alerts/latency")
REAL_SHARE, EFFECT = 0.1, 4.0
SEED = 2015


def simulated_events(first_id: int = 1) -> Iterator[tuple[str, bytes]]:
    """Pairs of stream and JSON, for ever."""
    random = np.random.default_rng([SEED, first_id])
    for number in itertools.count(first_id):
        for stream in STREAMS:
            real = bool(random.random() < REAL_SHARE)
            event = {
                "stream": stream,
                "id": f"test-{number}",
                "z_statistic": round(random.normal(EFFECT * real), 4),
                "metadata": {"real_effect": real},
            }
            yield stream, msgspec.json.encode(event)


def endless_feed() -> Iterator[list[tuple[str, bytes]]]:
    """One test per stream and second, with ids that a restarted feed does not use again."""
    events = simulated_events(first_id=int(time.time()) + 1)
    while True:
        time.sleep(1)
        yield list(itertools.islice(events, len(STREAMS)))
