"""Which policy a new stream gets."""

import fnmatch
import re
from collections.abc import Callable, Iterable
from typing import Any, Self
from unicodedata import normalize

from pydantic import ValidationError

from fdrstream.procedures import REGISTRY, Policy, parse_policy
from fdrstream.validation import explain


def glob_matcher(globs: Iterable[str]) -> Callable[[str], object]:
    """Case-sensitive shell patterns, in which `*` also matches `/`."""
    patterns = (fnmatch.translate(normalize("NFC", glob)) for glob in globs)
    match = re.compile("|".join(patterns) or "(?!)").match
    return lambda name: match(normalize("NFC", name))  # an accent can be encoded in two ways


class Policies:
    def __init__(self, default: Policy, rules: Iterable[tuple[str, Policy]] = ()) -> None:
        self.default = default
        self._rules = [(glob_matcher([glob]), policy) for glob, policy in rules]

    @classmethod
    def from_tables(cls, default: dict[str, Any], rules: list[dict[str, Any]]) -> Self:
        """A rule inherits alpha from `default`, and all the rest unless it names a procedure."""
        fallback = _parse("policy", default)
        parsed = []
        for number, rule in enumerate(rules):
            own = dict(rule)
            glob = own.pop("match", None)
            if not isinstance(glob, str):
                raise ValueError(f'streams.{number}: needs a glob, such as match = "alerts/*"')
            inherited = {"alpha": fallback.alpha} if "procedure" in own else default
            parsed.append((glob, _parse(f"streams.{number}", {**inherited, **own})))
        return cls(fallback, parsed)

    def for_stream(self, name: str) -> Policy:
        for matches, policy in self._rules:
            if matches(name):
                return policy
        return self.default

    def variant(self, procedure: str, **parameters: Any) -> Policy:
        """The default policy if it is for this procedure; else that one's defaults at its alpha.

        Those of `parameters` that the procedure has replace its own.
        """
        base = {"procedure": procedure, "alpha": self.default.alpha}
        if procedure == self.default.procedure:
            base = self.default.as_dict()
        known = REGISTRY[procedure].policy_type.keys_allowed()
        return _parse(procedure, base | {k: v for k, v in parameters.items() if k in known})

    def procedures(self) -> set[str]:
        return {self.default.procedure, *(policy.procedure for _, policy in self._rules)}


def _parse(where: str, table: dict[str, Any]) -> Policy:
    try:
        return parse_policy(table)
    except ValidationError as error:
        raise ValueError(f"{where}: {explain(error)}") from None
    except ValueError as error:
        raise ValueError(f"{where}: {error}") from None
