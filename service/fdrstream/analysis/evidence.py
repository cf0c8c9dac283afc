"""A file as each kind of procedure would take it: just those rows that the engine would test."""

from array import array
from collections import defaultdict
from collections.abc import Iterator
from math import inf
from typing import Any

import numpy as np

from fdrstream.analysis.live import discovering_looks
from fdrstream.analysis.rules import baseline, in_batches, stepwise
from fdrstream.commands.reporting import RowAccount
from fdrstream.config.policies import Policies
from fdrstream.config.settings import Limits, Settings
from fdrstream.engine.engine import Engine
from fdrstream.events.records import Decision, Event
from fdrstream.files.reading import InputFile, read_events
from fdrstream.procedures import REGISTRY, Policy, parse_policy
from fdrstream.procedures.looks_reading import Design, Move


class Evidence:
    """Gathered from the decisions of one procedure, and good for all others of its kind."""

    def __init__(self, policy: dict[str, Any], limits: Limits) -> None:
        self.engine = Engine(Policies(parse_policy(policy)), limits)
        self.account = RowAccount()
        self.values: dict[str, array[float]] = defaultdict(lambda: array("d"))
        self.tests: dict[str, int] = {}

    def add(self, decision: Decision) -> None:
        value = decision.p_value if decision.e_value is None else decision.e_value
        self.values[decision.stream].append(inf if value is None else value)
        self.tests[decision.stream] = decision.index

    def discoveries(self, policy: Policy, stream: str) -> int:
        return int(stepwise(policy, np.array([self.values[stream]])).sum())

    def baseline(self, rule: str, alpha: float) -> int:
        return sum(int(baseline(rule, np.array([p]), alpha).sum()) for p in self.values.values())


class Batches(Evidence):
    def __init__(self, limits: Limits) -> None:
        super().__init__({"procedure": "batch_prds"}, limits)
        self.starts: dict[str, array[int]] = defaultdict(lambda: array("q"))

    def add(self, decision: Decision) -> None:
        super().add(decision)
        if decision.batch != len(starts := self.starts[decision.stream]):
            starts.append(decision.index - 1)

    def discoveries(self, policy: Policy, stream: str) -> int:
        return int(in_batches(policy, np.array([self.values[stream]]), self.starts[stream]).sum())


class Looks(Evidence):
    """Scores do not depend on levels. They are gathered at a level that closes nothing early."""

    def __init__(self, interim: float, limits: Limits) -> None:
        super().__init__({"procedure": "looks_lond", "alpha": 1e-290, "interim": interim}, limits)
        self.indexes: dict[str, array[int]] = defaultdict(lambda: array("q"))
        self.smallest_p: dict[str, array[float]] = defaultdict(lambda: array("d"))

    def add(self, decision: Decision) -> None:
        stream, index, score = decision.stream, decision.index, decision.score
        self.values[stream].append(score if isinstance(score, float) else inf)
        self.indexes[stream].append(index)
        if index > len(smallest := self.smallest_p[stream]):
            smallest.append(inf)
            self.tests[stream] = index
        if decision.p_value is not None:
            smallest[index - 1] = min(smallest[index - 1], decision.p_value)

    def discoveries(self, policy: Policy, stream: str) -> int:
        return len(discovering_looks(policy, self._as_e_values(stream)))

    def _as_e_values(self, stream: str) -> Iterator[tuple[int, Move]]:
        design = Design("e_value", "two-sided")
        looks = zip(self.indexes[stream], self.values[stream], strict=True)
        for clock, (index, score) in enumerate(looks, 1):
            yield index - 1, Move("look", design, clock, 1 / score if score else inf)

    @property
    def are_repeated(self) -> bool:
        return sum(map(len, self.values.values())) > sum(self.tests.values())

    def by_peeking(self, alpha: float) -> int:
        return sum(p <= alpha for smallest in self.smallest_p.values() for p in smallest)


class Gathered:
    def __init__(self, file: InputFile, settings: Settings, interim: float) -> None:
        limits = settings.limits
        self.p_values = Evidence({"procedure": "lond"}, limits)
        self.e_values = Evidence({"procedure": "e_lond"}, limits)
        self.batches, self.looks = Batches(limits), Looks(interim, limits)
        for rows, events in read_events(file, settings):
            has_e = any(isinstance(event, Event) and event.e_value is not None for event in events)
            for evidence in [self.looks, self.p_values, self.batches] + [self.e_values] * has_e:
                outcome = evidence.engine.decide(events, file.sources(rows), 0, rows.batches)
                evidence.engine.skip_checkpoint()
                evidence.account.add(outcome)
                for decision in outcome.decisions:
                    evidence.add(decision)

    def taken_by(self, policy: Policy) -> Evidence:
        procedure = REGISTRY[policy.procedure]
        single = self.e_values if procedure.evidence == "e_value" else self.p_values
        return {"single": single, "batch": self.batches, "looks": self.looks}[procedure.kind]
