"""What is shown of one home, and questions about several.

One thread writes a view and others read it, with no lock: entries are replaced whole, and readers
work on copies.
"""

import heapq
from collections.abc import Mapping
from dataclasses import dataclass, field
from operator import attrgetter, itemgetter
from typing import Any

from fdrstream.engine.stream import StreamSummary
from fdrstream.procedures import REGISTRY
from fdrstream.procedures.looks_hypothesis import Hypothesis


@dataclass
class HomeView:
    streams: dict[str, StreamSummary] = field(default_factory=dict)
    hypotheses: dict[str, dict[str, Hypothesis]] = field(default_factory=dict)  # open, by stream
    open_count: int = 0

    def set_hypotheses(self, name: str, held: dict[str, Hypothesis]) -> None:
        self.open_count += len(held) - len(self.hypotheses.get(name, ()))
        if held:
            self.hypotheses[name] = held
        else:
            self.hypotheses.pop(name, None)

    def change_hypotheses(self, name: str, changes: Mapping[str, Hypothesis | None]) -> None:
        """None closes one."""
        held = self.hypotheses.setdefault(name, {})
        before = len(held)
        for key, hypothesis in changes.items():
            if hypothesis is None:
                held.pop(key, None)
            else:
                held[key] = hypothesis
        self.open_count += len(held) - before

    def forget(self, name: str) -> None:
        self.streams.pop(name, None)
        self.set_hypotheses(name, {})


def takes_looks(stream: StreamSummary) -> bool:
    return REGISTRY[stream.policy.procedure].kind == "looks"


def streams_named(views: list[HomeView], text: str) -> list[StreamSummary]:
    """Those whose names contain `text`, in any case."""
    found: list[StreamSummary] = []
    for view in views:
        found += view.streams.values()
    if text := text.lower():
        return [stream for stream in found if text in stream.stream.lower()]
    return found


def latest_discoveries(streams: list[StreamSummary], limit: int) -> list[dict[str, Any]]:
    """Newest first, also within one commit, whose discoveries share a time."""
    listing = filter(attrgetter("found"), streams)
    found = [
        {"stream": stream.stream} | discovery
        for stream in heapq.nlargest(limit, listing, key=lambda s: s.last_discovery_at or 0)
        for discovery in reversed(stream.latest_discoveries())
    ]
    return heapq.nlargest(limit, found, key=itemgetter("time"))
