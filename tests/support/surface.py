"""What programs can rely on, as a set of lines. It also runs as a script in earlier releases."""

import argparse
import inspect

import fdrstream
from fdrstream.cli.main import build_parser
from fdrstream.config.settings import Settings
from fdrstream.events.records import Reason
from fdrstream.validation import Table

_DOCUMENTED = "test", "state", "tests", "discoveries", "level", "estimated_fdp"


def _arguments(name, function):
    for place, it in enumerate(inspect.signature(function).parameters.values()):
        by_place = it.kind in (it.POSITIONAL_ONLY, it.POSITIONAL_OR_KEYWORD)
        yield f"{name} takes {it.name}"
        if by_place:
            yield f"{name} takes {it.name} at {place}"
        if it.default is not it.empty:
            yield f"{name} does without {it.name}"


def _python():
    for name in fdrstream.__all__:
        yield f"fdrstream.{name}"
        if inspect.isfunction(it := getattr(fdrstream, name)):
            yield from _arguments(name, it)
    yield from (f"Verdict.{field}" for field in fdrstream.Verdict.model_fields)
    for name in fdrstream.procedure_names():
        made = fdrstream.procedure(name)
        yield from (f"{name}.{member}" for member in _DOCUMENTED if hasattr(made, member))
        yield from (f"{name} has the parameter {key}" for key in made.policy.keys_allowed())
        if hasattr(made, "test"):
            yield from _arguments(f"{name}.test", made.test)


def _flags(parser):
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                yield from _flags(command)
            continue
        for flag in action.option_strings or ["an argument"]:
            yield f"{parser.prog} takes {flag}{' alone' * (action.nargs == 0)}"


def _settings():
    for name, table in Settings():
        keys = table.keys_allowed() if isinstance(table, Table) else [""]
        yield from (f"the setting {name}.{key}" for key in keys)


def surface():
    reasons = (f"the reason {reason}" for reason in Reason)
    return {*_python(), *_flags(build_parser()), *_settings(), *reasons}


if __name__ == "__main__":
    print(*surface(), sep="\n")
