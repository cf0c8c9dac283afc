"""A seeded feed of simulated tests. Each event's metadata says whether its effect is real."""

import itertools
import time
from collections.abc import Iterator
from typing import Any

import msgspec
import numpy as np

Records = list[tuple[str, bytes]]  # pairs of stream and JSON

STREAMS = ("checkout", "onboarding", "pricing", "search", "alerts/latency")
REAL_SHARE, EFFECT = 0.1, 4.0
SEED = 2015
DAYS = 28
# A real effect's z-score is about 4 on the last day.
_USERS_A_DAY, _RATE, _LIFT = 2000, 0.1, 0.007


def simulated_events(first_id: int = 1) -> Iterator[tuple[str, bytes]]:
    """Tests with one result each, for ever."""
    random = np.random.default_rng([SEED, first_id])
    for number in itertools.count(first_id):
        for stream in STREAMS:
            real = bool(random.random() < REAL_SHARE)
            event = {
                "stream": stream,
                "id": f"test-{number}",
                "z_statistic": round(random.normal(EFFECT * real), 4),
                "progress": 1,  # so that a procedure for looks can take it too
                "metadata": {"real_effect": real},
            }
            yield stream, msgspec.json.encode(event)


def _experiment(stream: str, number: int) -> Iterator[dict[str, Any]]:
    random = np.random.default_rng([SEED, number, DAYS])
    real = bool(random.random() < REAL_SHARE)
    rates = _RATE, _RATE + real * random.choice([-_LIFT, _LIFT])
    successes = random.binomial(_USERS_A_DAY, rates, (DAYS, 2)).cumsum(axis=0)
    for day, (control, treatment) in enumerate(successes.tolist(), 1):
        yield {
            "stream": stream,
            "id": f"experiment-{number}",
            "progress": day / DAYS,
            "control_n": day * _USERS_A_DAY,
            "control_successes": control,
            "treatment_n": day * _USERS_A_DAY,
            "treatment_successes": treatment,
            "metadata": {"real_effect": real},
        }


def daily_looks(stream: str, numbers: Iterator[int]) -> Iterator[Records]:
    """Each day one experiment starts, and all that are running report their totals so far."""
    running: list[Iterator[dict[str, Any]]] = []
    while True:
        running += [_experiment(stream, number) for number in itertools.islice(numbers, 1)]
        looks = [look for experiment in running if (look := next(experiment, None))]
        if not looks:
            return
        running = running[-len(looks) :]
        yield [(stream, msgspec.json.encode(look)) for look in looks]


def endless_feed(looks: bool) -> Iterator[Records]:
    """A day passes each second, with ids that a restarted feed does not use again."""
    first_id = int(time.time()) + 1
    events = simulated_events(first_id)
    days = daily_looks("live/search", itertools.count(first_id))
    while True:
        time.sleep(1)
        yield [*itertools.islice(events, len(STREAMS)), *(next(days) if looks else ())]
