"""What the demo feeds when it has no file: final results, and then live experiments."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

from fdrstream.config.settings import Settings
from fdrstream.demo.feed import DAYS, Records, daily_looks, simulated_events
from fdrstream.demo.scoreboard import LooksScoreboard, Scoreboard

_ROUNDS, _EVENTS_PER_ROUND = 20, 250
_LIVE_STREAM, _EXPERIMENTS, _DAYS_PER_ROUND = "live/checkout", 300, 20


class Act(NamedTuple):
    title: str
    rounds: Iterator[Records]
    scores: Scoreboard


def with_live_streams(settings: Settings) -> Settings:
    flat = {"kind": "flat", "horizon": _EXPERIMENTS}
    rules = [
        {"match": _LIVE_STREAM, "procedure": "looks_lond", "sequence": flat},
        {"match": "live/*", "procedure": "looks_lord"},
    ]
    kept = settings.model_dump(
        include={"policy", "limits"}
    )  # no mapping: it would not fit the feed
    return Settings(streams=rules + settings.streams, **kept)


def simulated_acts() -> list[Act]:
    events, days = simulated_events(), daily_looks(_LIVE_STREAM, iter(range(1, _EXPERIMENTS + 1)))
    results = (list(itertools.islice(events, _EVENTS_PER_ROUND)) for _ in range(_ROUNDS))
    looks = iter(lambda: [*itertools.chain(*itertools.islice(days, _DAYS_PER_ROUND))], [])
    return [
        Act("Tests with one result each", results, Scoreboard(truth_known=True)),
        Act(f"Live experiments, looked at on each of {DAYS} days", looks, LooksScoreboard()),
    ]
