"""One stream's state in memory, and the view of it that others get."""

from typing import Any

import numpy as np
from msgspec import Struct

from fdrstream.engine.id_log import IdLog
from fdrstream.procedures import Policy, Procedure

RECENT_FIELDS = np.dtype([("index", "<i8"), ("p_value", "<f8"), ("level", "<f8")])
RECENT_BYTES = 100 * RECENT_FIELDS.itemsize


class StreamSummary(Struct, frozen=True, gc=False):
    """A stream as of one checkpoint."""

    stream: str
    policy: Policy
    tests: int
    discoveries: int
    next_level: float
    estimated_fdp: float
    last_discovery_at: float | None
    recent: bytes  # the latest tests; kept in memory only

    def as_dict(self) -> dict[str, Any]:
        return {
            "stream": self.stream,
            "procedure": self.policy.procedure,
            "alpha": self.policy.alpha,
            "policy": self.policy.as_dict(),
            "tests": self.tests,
            "discoveries": self.discoveries,
            "next_level": self.next_level,
            "estimated_fdp": self.estimated_fdp,
            "last_discovery_timestamp_seconds": self.last_discovery_at,
        }

    def recent_tests(self) -> list[dict[str, Any]]:
        return [
            {"index": index, "p_value": p, "level": level, "discovery": p <= level}
            for index, p, level in np.frombuffer(self.recent, RECENT_FIELDS).tolist()
        ]


class Stream:
    __slots__ = (
        "ids",
        "last_discovery_at",
        "name",
        "number",
        "procedure",
        "procedure_name",
        "recent",
        "routine_tests",
    )

    def __init__(
        self,
        name: str,
        number: int,
        procedure: Procedure[Any],
        ids: IdLog,
        last_discovery_at: float | None = None,
    ) -> None:
        self.name = name
        self.number = number  # its place among its engine's streams
        self.procedure = procedure
        self.procedure_name = procedure.name
        self.ids = ids
        self.last_discovery_at = last_discovery_at
        self.recent = b""
        # Up to this many tests, a new id with a p-value needs no further checks.
        self.routine_tests = procedure.horizon if procedure.evidence == "p_value" else 0

    def summary(self) -> StreamSummary:
        procedure = self.procedure
        return StreamSummary(
            self.name,
            procedure.policy,
            procedure.tests,
            procedure.discoveries,
            procedure.level,
            procedure.estimated_fdp,
            self.last_discovery_at,
            self.recent,
        )
