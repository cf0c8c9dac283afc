"""Warnings about streams' names. A wrong name raises no error: it opens a new error budget."""

from fdrstream.errors import excerpt
from fdrstream.monitoring.seldom import Seldom

_TESTS_TO_JUDGE_BY = 50


class NameWatch:
    def __init__(self) -> None:
        self._tests = self._opened = 0
        self._example = ""
        self._seldom = Seldom()

    def note(self, opened: list[str], tests: int) -> None:
        """Takes one commit's new streams, and its number of tests in all streams."""
        if quoted := next(filter(_is_in_quotes, opened), None):
            self._seldom.warn(
                "quotes",
                f"the new stream {excerpt(quoted)} has its name in quotes, so it shares neither "
                f"budget nor policy with {excerpt(quoted[1:-1])}. Keys that are written as JSON do "
                "this: write them as plain text, or set mapping.stream",
            )
        self._tests += tests
        self._opened += len(opened)
        self._example = opened[-1] if opened else self._example
        if self._tests < _TESTS_TO_JUDGE_BY:
            return
        if 2 * self._opened > self._tests:
            self._seldom.warn(
                "one each",
                f"{self._opened} of the last {self._tests} tests opened a stream of their own, "
                f"such as {excerpt(self._example)}. Each stream has its own error budget, so "
                "nothing corrects across them. If they belong together, give them one `stream` "
                "field or set mapping.stream: without either, a record's key names its stream",
            )
        self._tests = self._opened = 0


def _is_in_quotes(name: str) -> bool:
    return len(name) > 1 and name[0] == name[-1] and name[0] in "\"'"
