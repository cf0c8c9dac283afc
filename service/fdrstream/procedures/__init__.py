"""The procedures: pure mathematics, no I/O.

To add one, put a file in this package with a subclass of `Procedure` that sets `name`.
"""

import importlib
import pkgutil
import warnings
from collections.abc import Mapping
from typing import Any

from fdrstream.errors import nearest
from fdrstream.procedures.base import REGISTRY, STATE_VERSION, Policy, Procedure, Verdict
from fdrstream.procedures.parameters import with_parameters

__all__ = [
    "REGISTRY",
    "Policy",
    "Procedure",
    "Verdict",
    "parse_policy",
    "procedure",
    "procedure_names",
    "restore",
]

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")


def procedure_names() -> list[str]:
    return sorted(REGISTRY)


def parse_policy(settings: Mapping[str, Any]) -> Policy:
    """Check a procedure's parameters and fill in its defaults. Raises ValueError."""
    name = str(settings.get("procedure", "lord"))
    if name not in REGISTRY:
        raise ValueError(
            f"unknown procedure {name!r}; the nearest is {nearest(name.lower(), REGISTRY)!r}"
        )
    return REGISTRY[name].policy_type.model_validate({**settings, "procedure": name})


@with_parameters
def procedure(name: str | None = None, **parameters: Any) -> Procedure[Any]:
    """Start a stream, by default under `lord`.

    Parameters are those of a `[policy]` table, so `procedure(**table)` works. Write `lambda_` for
    `lambda`. If a stream will have at most N tests, try `sequence={"kind": "flat", "horizon": N}`.
    """
    settings = {key.removesuffix("_"): value for key, value in parameters.items()}
    if name is not None:
        if (other := settings.get("procedure", name)) != name:
            warnings.warn(f"starting {name!r}, and ignoring procedure={other!r}", stacklevel=2)
        settings["procedure"] = name
    return parse_policy(settings).start()


def restore(state: Mapping[str, Any]) -> Procedure[Any]:
    """Continue a stream from what `Procedure.state()` returned."""
    if state.get("version") != STATE_VERSION:
        raise ValueError(
            f"state has format version {state.get('version')!r}; this release reads {STATE_VERSION}"
        )
    restored = parse_policy(state["policy"]).start()
    restored.load(state["progress"])
    return restored
