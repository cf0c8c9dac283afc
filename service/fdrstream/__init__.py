"""Online false-discovery-rate control.

>>> import fdrstream
>>> lord = fdrstream.procedure("lord", alpha=0.05)
>>> [lord.test(p).discovery for p in (0.001, 0.3, 0.02)]
[True, False, False]
>>> [row["discovery"] for row in fdrstream.decide([0.001, 0.3, 0.02], procedure="lord")]
[True, False, False]

The names in `__all__` are the whole public Python interface.
"""

import importlib
import typing

if typing.TYPE_CHECKING:
    from fdrstream.commands.in_memory import decide
    from fdrstream.procedures import Procedure, Verdict, procedure, procedure_names, restore

__all__ = ["Procedure", "Verdict", "decide", "procedure", "procedure_names", "restore"]


def __getattr__(name: str) -> object:
    """Loaded on first use, so that the service can take signals before NumPy is in."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = "commands.in_memory" if name == "decide" else "procedures"
    globals()[name] = getattr(importlib.import_module(f"{__name__}.{home}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
