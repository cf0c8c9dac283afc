"""Streams of looks, and what they must give. It shares no code with the product."""

import math
from collections import defaultdict
from statistics import NormalDist

from tests.support.oracle import G, S

ALPHA, INTERIM = 0.05, 0.2
PROCEDURES = "looks_lond", "looks_lond_dep", "looks_lord"
RULES = [{"match": f"{name}-*", "procedure": name} for name in PROCEDURES]
STREAMS = [f"{name}-{number}" for name in PROCEDURES for number in range(4)]
_OPEN_AT_ONCE = 40


def experiment(draw, name):
    """One hypothesis's events: with a plan or without, some sent twice, some after its end."""
    planned, real, days = draw.random() < 0.5, draw.random() < 0.2, draw.randint(2, 12)
    if draw.random() < 0.3:
        yield {"id": name, "type": "start"} | ({"progress": 0} if planned else {})
    for day in range(1, days + 1):
        look = {"id": name, "p_value": (1 - draw.random()) ** (1 + real * day)}
        look |= {"progress": day / days} if planned else {"n": 500 * day, "final": day == days}
        yield look
        if draw.random() < 0.05:
            yield look
        if draw.random() < 0.02:
            yield {"id": name, "type": "cancel"}


def events(draw):
    running, opened = [], 0
    while True:
        while len(running) < _OPEN_AT_ONCE * len(STREAMS):
            running.append((draw.choice(STREAMS), experiment(draw, f"h{(opened := opened + 1)}")))
        stream, its = running[at := draw.randrange(len(running))]
        if event := next(its, None):
            yield event | {"stream": stream}
        else:
            del running[at]


class Stream:
    def __init__(self, procedure):
        self.procedure, self.opened, self.harmonic = procedure, 0, 0
        self.found_at, self.open, self.closed = [], {}, set()

    def _open(self):
        t = self.opened = self.opened + 1
        self.harmonic += 1 / t
        earned = [S(t - then) for then in self.found_at]
        lord = ALPHA / 2 * S(t) + ALPHA * sum(earned) - ALPHA / 2 * sum(earned[:1])
        return {"t": t, "lord": lord, "harmonic": self.harmonic, "clock": 0}

    def _level(self, it):
        t, factor = it["t"], len(self.found_at) + 1
        if self.procedure == "looks_lond_dep":
            factor = min(factor, t) / it["harmonic"]
        return it["lord"] if self.procedure == "looks_lord" else ALPHA * float(G(t)) * factor

    @staticmethod
    def _score(it, event, clock):
        if "progress" in event:
            share = INTERIM * (clock - it["clock"]) + (1 - INTERIM) * (clock >= 1)
            return event["p_value"] / share
        r = clock / it.setdefault("first", clock)
        z = NormalDist().inv_cdf(event["p_value"] / 2)
        return math.sqrt(1 + r) * math.exp(-r / (1 + r) * z * z / 2)

    def take(self, event):
        """Outcome, index, discoveries so far, level and score; or None if it is dropped."""
        name, kind, score = event["id"], event.get("type"), None
        if name in self.closed:
            return None
        it = self.open[name] = self.open.get(name) or self._open()
        level = self._level(it)
        if kind:
            outcome = {"start": "opened", "cancel": "cancelled"}[kind]
        elif (clock := event.get("progress") or event["n"]) <= it["clock"]:
            return None
        else:
            score, it["clock"] = self._score(it, event, clock), clock
            last = event.get("final") or event.get("progress") == 1
            outcome = "discovery" if score <= level else "no_discovery" if last else "continue"
        if outcome == "discovery":
            self.found_at.append(self.opened)
        if outcome not in ("opened", "continue"):
            self.closed.add(name)
        return outcome, it["t"], len(self.found_at), level, score


def judge(sent, decisions):
    """Every event that counts has one decision, in order, equal to a recomputation."""
    streams, wanted, got = {}, defaultdict(list), defaultdict(list)
    for name in STREAMS:
        streams[name] = Stream(name.split("-")[0])
    for event in sent:
        if verdict := streams[event["stream"]].take(event):
            wanted[event["stream"]].append((event["metadata"], event["id"], *verdict))
    for decision in decisions:
        got[decision["stream"]].append(decision)
    assert {name: len(its) for name, its in got.items()} == {n: len(w) for n, w in wanted.items()}
    for name, its in got.items():
        for decision, (*exact, level, score) in zip(its, wanted[name], strict=True):
            fields = "metadata", "id", "outcome", "index", "discoveries"
            assert [decision[field] for field in fields] == exact, (decision, exact)
            assert decision["discovery"] == (decision["outcome"] == "discovery"), decision
            assert math.isclose(decision["level"], level, rel_tol=1e-6), (decision, level)
            assert math.isclose(decision["score"] or 0, score or 0, rel_tol=1e-9), (decision, score)
