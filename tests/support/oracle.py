"""Plain recomputations that share no code with the product."""

import math
from collections import defaultdict

import numpy as np

G = lambda j: 0.07720838 * np.log(np.maximum(j, 2)) / (j * np.exp(np.sqrt(np.log(j))))  # noqa: E731
S = lambda j: 0.4374901658 / j**1.6  # noqa: E731


def lord_levels(p_values, alpha=0.05):
    gap = 0
    for p in p_values:
        gap += 1
        level = alpha * 0.238600173882 / (gap * math.log(max(gap, 2)) ** 2)
        yield level
        gap *= p > level


def direct_levels(name, p_values, alpha=0.05):
    """The sum over every past discovery, for the default parameters."""
    g, w0, reward, ticks, shape = {
        "lord_plus_plus": (G, 0.005, alpha, lambda p, hit: True, lambda f: f),
        "lord_discard": (G, 0.005, alpha / 2, lambda p, hit: p <= 0.5, lambda f: min(0.5, f)),
        "saffron": (S, 0.025, alpha, lambda p, hit: p > 0.5, lambda f: min(0.5, f / 2)),
        "addis": (S, 0.025, alpha, lambda p, hit: 0.25 < p <= 0.5, lambda f: min(0.25, f / 4)),
        "alpha_investing": (S, 0.025, alpha, lambda p, hit: not hit, lambda f: f / (1 + f)),
        "lord_decay": (G, 0, alpha, lambda p, hit: True, lambda f: f),
    }[name]
    lags = np.arange(1.0, len(p_values) + 2)
    terms = g(lags) * (0.99**lags if name == "lord_decay" else 1)
    floors = alpha * np.maximum(g(lags), 0.01) * (name == "lord_decay")
    then, weights = np.zeros(len(lags), int), np.zeros(len(lags))
    weights[0], count, clock = w0, 1, 0
    for floor, p in zip(floors, p_values, strict=False):
        level = floor + shape(weights[:count] @ terms[clock - then[:count]])
        yield level
        clock += ticks(p, p <= level)
        if p <= level:
            then[count], weights[count] = clock, reward - w0 * (count == 1)
            count += 1


def direct_batches(name, batches, alpha=0.05):
    """Each batch's level and number of discoveries, from a sum over every earlier batch."""

    def rejected(p_values, level):
        m = len(p_values)
        pi = (1 + sum(p > 0.5 for p in p_values)) / (0.5 * m) if name == "batch_stbh" else 1
        passing = [k for k, p in enumerate(sorted(p_values), 1) if m / k * pi * p <= level]
        return max(passing, default=0)

    past, total = [], 0
    for b, batch in enumerate(batches, 1):
        spent = sum(a * most / (most + total - found) for a, found, most in past)
        left = alpha * sum(map(S, range(1, b + 1))) - spent
        level = (alpha * S(b) if name == "batch_prds" else left) * (1 + total / len(batch))
        found, most = rejected(batch, level), rejected([0, *sorted(batch)[:-1]], level)
        if name != "batch_stbh" or max(batch) > 0.5:
            past.append((level, found, most))
        total += found
        yield level, found


def mixed_p_values(count, seed=0, share=0.1):
    random = np.random.default_rng(seed)
    return (random.random(count) ** np.where(random.random(count) < share, 12, 1)).tolist()


def judge(events, decisions, in_order=True):
    """Each event decided once, indexes without gaps, and levels equal to a recomputation.

    Events are told apart by the serial number in their metadata, so that the service's own
    dedup cannot hide a record that it read twice.
    """
    assert sorted(d["metadata"] for d in decisions) == sorted(e["metadata"] for e in events)
    sent = {event["metadata"]: event for event in events}
    by_stream = defaultdict(list)
    for decision in decisions:
        event = sent[decision["metadata"]]
        assert (decision["stream"], decision["p_value"]) == (event["stream"], event["p_value"])
        by_stream[decision["stream"]].append(decision)
    for its in by_stream.values():
        assert [d["index"] for d in its] == list(range(1, len(its) + 1))
        levels = list(lord_levels(d["p_value"] for d in its))
        np.testing.assert_allclose([d["level"] for d in its], levels, rtol=1e-10)
        found = [d["p_value"] <= level for d, level in zip(its, levels, strict=True)]
        assert [d["discovery"] for d in its] == found
        assert [d["discoveries"] for d in its] == np.cumsum(found).tolist()
        if in_order:
            serials = [d["metadata"] for d in its]
            assert serials == sorted(serials)
