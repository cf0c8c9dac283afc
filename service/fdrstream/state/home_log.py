"""One partition of the state topic, read as a series of commits."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from fdrstream.state.manifest import MANIFEST_KEY, Manifest

Changes = dict[bytes, bytes | None]  # None deletes its key


@dataclass
class Commit:
    changes: Changes
    stored_manifest: bytes | None

    @cached_property
    def manifest(self) -> Manifest | None:
        """Read only on demand: that of a finished import, or of replaced state, does not count."""
        return Manifest.parse(self.stored_manifest) if self.stored_manifest else None


class HomeLog:
    """A manifest ends each commit. Compaction leaves only the last one, and so merges commits."""

    def __init__(self) -> None:
        self.records: dict[bytes, bytes] = {}
        self.unfinished: Changes = {}
        self._last = Commit({}, None)

    @property
    def manifest(self) -> Manifest | None:
        """Raises `DamagedState`, as it does during an import."""
        return self._last.manifest

    def commits_in(
        self, keys: Sequence[bytes | None], values: Sequence[bytes | None]
    ) -> list[Commit]:
        """Those that the next records complete. They count only once they are applied."""
        commits = []
        for key, value in zip(keys, values, strict=True):
            if key == MANIFEST_KEY:
                commits.append(Commit(self.unfinished, value))
                self.unfinished = {}
            else:
                self.unfinished[key or b""] = value
        return commits

    def apply(self, commit: Commit) -> None:
        for key, value in commit.changes.items():
            if value is None:
                self.records.pop(key, None)
            else:
                self.records[key] = value
        self._last = Commit({}, commit.stored_manifest)
