"""One partition of the state topic, read as a series of commits."""

from collections.abc import Sequence
from typing import NamedTuple

from fdrstream.state.manifest import MANIFEST_KEY, Manifest

Changes = dict[bytes, bytes | None]  # None deletes its key


class Commit(NamedTuple):
    changes: Changes
    manifest: Manifest


class HomeLog:
    """A manifest ends each commit. Compaction leaves only the last one, and so merges commits."""

    def __init__(self) -> None:
        self.records: dict[bytes, bytes] = {}
        self.manifest: Manifest | None = None
        self.unfinished: Changes = {}

    def commits_in(
        self, keys: Sequence[bytes | None], values: Sequence[bytes | None]
    ) -> list[Commit]:
        """Those that the next records complete. They count only once they are applied."""
        commits = []
        for key, value in zip(keys, values, strict=True):
            if key != MANIFEST_KEY:
                self.unfinished[key or b""] = value
            elif value is not None:
                commits.append(Commit(self.unfinished, Manifest.parse(value)))
                self.unfinished = {}
        return commits

    def apply(self, commit: Commit) -> None:
        for key, value in commit.changes.items():
            if value is None:
                self.records.pop(key, None)
            else:
                self.records[key] = value
        self.manifest = commit.manifest
