"""Deciding published decisions again, from the evidence that they carry."""

import math
from typing import Any, NamedTuple

import msgspec

from fdrstream.errors import excerpt
from fdrstream.events.records import Decision
from fdrstream.procedures import Procedure
from fdrstream.procedures.batches import BatchProcedure
from fdrstream.procedures.looks_base import Hypotheses, Step
from fdrstream.procedures.looks_reading import Design, Move


class Redone(NamedTuple):
    decision: Decision
    expected: dict[str, Any]  # what its fields should hold
    step: Step | None = None


class Redo:
    """Moves a procedure on. After a ValueError the procedure is of no more use."""

    def __init__(self, procedure: Procedure[Any]) -> None:
        self.procedure = procedure
        self.gathered: list[Decision] = []

    def add(self, decision: Decision) -> list[Redone]:
        """Nothing until a batch is whole. Raises ValueError if it could not have been made."""
        procedure = self.procedure
        if isinstance(procedure, Hypotheses):
            step = _redo_look(procedure, decision)
            expected = {"index": step.hypothesis.index, "level": step.level, "score": step.score}
            expected |= {"outcome": step.outcome, "sequence": procedure.records}  # type: ignore[dict-item]
            return [Redone(decision, expected | self._afterwards(), step)]
        p = procedure.as_p_value(_evidence(decision, procedure.evidence == "e_value"))
        if procedure.exhausted:
            raise ValueError("it lies past the horizon")
        if isinstance(procedure, BatchProcedure):
            self.gathered.append(decision)
            whole = len(self.gathered) >= (self.gathered[0].batch_size or 1)
            return self._redo_batch(procedure) if whole else []
        expected = {"index": procedure.tests + 1, "p_value": p, "level": procedure.level}
        procedure.step(p)
        return [Redone(decision, expected | self._afterwards())]

    def _afterwards(self) -> dict[str, Any]:
        return {"discoveries": self.procedure.discoveries, "next_level": self.procedure.level}

    def _redo_batch(self, procedure: BatchProcedure[Any]) -> list[Redone]:
        batch, self.gathered = self.gathered, []
        first, found = procedure.tests + 1, procedure.discoveries
        p_values = [_evidence(decision, False) for decision in batch]
        batch_level, level = procedure.step_batch(p_values)
        shared = {"batch": procedure.batches, "batch_size": len(batch), "batch_level": batch_level}
        shared |= {"level": level, "next_level": procedure.level}
        redone = []
        for index, (decision, p) in enumerate(zip(batch, p_values, strict=True), first):
            found += p <= level
            redone.append(Redone(decision, shared | {"index": index, "discoveries": found}))
        return redone

    def differences(self, decision: Decision, expected: dict[str, Any]) -> list[str]:
        """Also checks what needs no past."""
        procedure = self.procedure
        judged = decision.score if procedure.kind == "looks" else decision.p_value
        discovery = isinstance(judged, float) and judged <= decision.level
        own = {"procedure": procedure.name, "alpha": procedure.alpha, "discovery": discovery}
        return [
            f"{field} is {excerpt(getattr(decision, field))} and should be {value!r}"
            for field, value in (own | expected).items()
            if not self.agree(getattr(decision, field), value)
        ]

    def agree(self, published: object, expected: object) -> bool:
        if isinstance(published, float) and isinstance(expected, float):
            return math.isclose(published, expected, rel_tol=self.procedure.tolerance)
        return published == expected


def _evidence(decision: Decision, is_e_value: bool) -> float:
    evidence = decision.e_value if is_e_value else decision.p_value
    if evidence is None or not 0 <= evidence <= (math.inf if is_e_value else 1):
        raise ValueError(f"{'e_value' if is_e_value else 'p_value'} is absent or out of range")
    return evidence


def _redo_look(procedure: Hypotheses[Any], decision: Decision) -> Step:
    hypothesis = procedure.open.get(decision.id)
    if decision.design is not None:
        if hypothesis or procedure.exhausted:
            raise ValueError(f"id {excerpt(decision.id)} is open already, or past the horizon")
        hypothesis = procedure.admit(
            decision.id, msgspec.convert(decision.design, Design, from_attributes=True)
        )
    elif hypothesis is None or decision.outcome == "opened":
        raise ValueError(f"id {excerpt(decision.id)} is not open, or is opened twice")
    if decision.outcome in ("cancelled", "expired"):
        return procedure.close(
            hypothesis, "expired" if decision.outcome == "expired" else "cancelled"
        )
    design = hypothesis.design
    move = Move("start", design)
    if decision.outcome != "opened":
        evidence = _evidence(decision, design.scoring == "e_value")
        thin, final = decision.score is None, decision.outcome == "no_discovery"
        move = Move("look", design, decision.clock or 0.0, evidence, thin, final)
    if (step := procedure.apply(hypothesis, move)) is None:
        raise ValueError(f"the look at id {excerpt(decision.id)} is stale")
    return step
