"""Shows the procedures' parameters to `help` and to tab completion."""

import inspect
import keyword
from collections.abc import Callable
from typing import Any, TypeVar

from fdrstream.procedures.base import REGISTRY

F = TypeVar("F", bound=Callable[..., Any])


def _defaults(name: str) -> dict[str, Any]:
    # Not validated: that would load SciPy on import.
    policy = REGISTRY[name].policy_type.model_construct(procedure=name).as_dict()
    del policy["procedure"]
    if "sequence" in policy:
        policy["sequence"] = policy["sequence"]["kind"]
    return {key + "_" * keyword.iskeyword(key): value for key, value in policy.items()}


def _shown(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else repr(value)


def with_parameters(function: F) -> F:
    """Spell out `**parameters` in the signature, and list each procedure's in the docstring."""
    defaults = {name: _defaults(name) for name in sorted(REGISTRY)}
    lines = [
        f"    {name}: " + ", ".join(f"{key}={_shown(value)}" for key, value in its.items())
        for name, its in defaults.items()
    ]
    heading = "The procedures and their defaults, of which w0 and b0 follow alpha:"
    function.__doc__ = "\n".join([inspect.getdoc(function) or "", "", heading, "", *lines])
    signature = inspect.signature(function)
    first, rest = signature.parameters.values()
    named = [
        inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=...)
        for key in dict.fromkeys(key for its in defaults.values() for key in its)
    ]
    vars(function)["__signature__"] = signature.replace(parameters=[first, *named, rest])
    return function
