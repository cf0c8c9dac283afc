"""One stream's state in memory, and the view of it that others get."""

import struct
from typing import Any

from msgspec import Struct

from fdrstream.engine.id_window import IdWindow
from fdrstream.procedures import Policy, Procedure

RECENT_TEST = struct.Struct("<qdd")  # index, p-value, level
RECENT_BYTES = 100 * RECENT_TEST.size


class StreamSummary(Struct, frozen=True, gc=False):
    """A stream as of one checkpoint."""

    stream: str
    policy: Policy
    tests: int
    discoveries: int
    next_level: float
    estimated_fdp: float
    last_discovery_at: float | None
    # Shared with the live stream, so it may run ahead of `tests`.
    recent: bytearray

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
            for index, p, level in RECENT_TEST.iter_unpack(bytes(self.recent))
            if index <= self.tests
        ]


class Stream:
    __slots__ = (
        "alpha",
        "changed",
        "ids",
        "last_discovery_at",
        "name",
        "procedure",
        "procedure_name",
        "recent",
        "takes_e_values",
    )

    def __init__(
        self,
        name: str,
        procedure: Procedure[Any],
        ids: IdWindow,
        last_discovery_at: float | None = None,
    ) -> None:
        self.name = name
        self.procedure = procedure
        self.ids = ids
        self.last_discovery_at = last_discovery_at
        self.recent = bytearray()
        self.changed = False
        # Copied here because every test reads them.
        self.procedure_name = procedure.name
        self.alpha: float = procedure.policy.alpha
        self.takes_e_values = procedure.evidence == "e_value"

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
