"""What the procedures that will decide a file can use of it."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from fdrstream.config.policies import Policies
from fdrstream.procedures import REGISTRY


class Needs(NamedTuple):
    """By default anything, and an id that comes again is taken for a later look."""

    p_values: bool = True
    e_values: bool = True
    looks: bool = True
    batches: bool = True
    kind_of: Callable[[str], str] = lambda stream: "looks"
    records: bool = False  # each row as JSON, even where its event can be had without
    passes_on: bool = False  # to a service, whose mapping may find evidence where ours does not
    cells: bool = False  # the user's own, to give back


def needs_of(policies: Policies, frozen: Mapping[str, str]) -> Needs:
    """`frozen` names the procedure of each stream that has begun already."""
    procedures = [REGISTRY[name] for name in {*policies.procedures(), *frozen.values()}]
    kinds, evidence = {p.kind for p in procedures}, {p.evidence for p in procedures}

    def kind_of(stream: str) -> str:
        return REGISTRY[frozen.get(stream) or policies.for_stream(stream).procedure].kind

    looks = "looks" in kinds
    return Needs(
        "p_value" in evidence, looks or "e_value" in evidence, looks, "batch" in kinds, kind_of
    )
