"""Errors whose message is complete as it stands, so the command line prints no traceback."""

import difflib
from collections.abc import Iterable


class Failure(Exception):
    """The job cannot go on."""

    exit_status = 1


class UsageError(Failure):
    """A flag or a setting is wrong."""

    exit_status = 2


def nearest(word: str, known: Iterable[str]) -> str:
    return difflib.get_close_matches(word, list(known), n=1, cutoff=0)[0]


def excerpt(value: object) -> str:
    """A user's value, quoted, escaped and short enough for a message."""
    text = repr(value)
    return text if len(text) <= 80 else text[:77] + "..."
