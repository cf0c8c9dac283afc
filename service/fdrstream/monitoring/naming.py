"""Warnings about streams' names. A wrong name raises no error: it opens a new error budget."""

import logging
import math
import time

from fdrstream.errors import excerpt

log = logging.getLogger(__name__)
_TESTS_TO_JUDGE_BY = 50
_QUIET_SECONDS = 600
_MOST_OPEN_A_STREAM = (
    "%d of the last %d tests opened a stream of their own, such as %s. Each stream has its own "
    "error budget, so nothing corrects across them. If they belong together, give them one "
    "`stream` field or set mapping.stream: without either, a record's key names its stream"
)
_IN_QUOTES = (
    "the new stream %s has quotes around its name, so it shares neither budget nor policy with "
    "%s. Keys that are written as JSON do this: write them as plain text, or set mapping.stream"
)


class NameWatch:
    def __init__(self) -> None:
        self._tests = self._opened = 0
        self._example = ""
        self._warned_at: dict[str, float] = {}

    def note(self, opened: list[str], tests: int) -> None:
        """Takes one commit's new streams, and its number of tests in all streams."""
        for name in opened:
            if len(name) > 1 and name[0] == name[-1] and name[0] in "\"'":
                self._warn(_IN_QUOTES, excerpt(name), excerpt(name[1:-1]))
                break
        self._tests += tests
        self._opened += len(opened)
        self._example = opened[-1] if opened else self._example
        if self._tests >= _TESTS_TO_JUDGE_BY:
            if 2 * self._opened > self._tests:
                self._warn(_MOST_OPEN_A_STREAM, self._opened, self._tests, excerpt(self._example))
            self._tests = self._opened = 0

    def _warn(self, message: str, *values: object) -> None:
        now = time.monotonic()
        if now - self._warned_at.get(message, -math.inf) > _QUIET_SECONDS:
            self._warned_at[message] = now
            log.warning(message, *values)
