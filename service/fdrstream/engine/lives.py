"""Names that were retired. Each time that one is allowed again, it begins another life."""

from collections.abc import Mapping

from fdrstream.engine.recent import Changes
from fdrstream.engine.state_format import read_retired, write_retired
from fdrstream.engine.stream import Stream
from fdrstream.state.stream_records import NEWER_VERSION, Life, Retired


class Lives:
    def __init__(self, stored: Mapping[bytes, bytes]) -> None:
        self.retired = read_retired(stored)

    def ended(self, name: str) -> list[Life]:
        return self.retired[name].lives if name in self.retired else []

    def current(self, name: str) -> int:
        return len(self.ended(name)) + 1

    def is_barred(self, name: str) -> bool:
        return name in self.retired and not self.retired[name].allowed

    def bar(self, name: str, stream: Stream | None, out: Changes) -> None:
        lives = self.ended(name)
        if stream:
            done = stream.procedure
            life = Life(done.policy.as_dict(), done.tests, done.discoveries, stream.records)
            lives = [*lives, life]
        self._mark(name, Retired(NEWER_VERSION, lives, allowed=False), out)

    def allow(self, name: str, out: Changes) -> None:
        if self.is_barred(name):
            self._mark(name, Retired(NEWER_VERSION, self.ended(name), allowed=True), out)

    def records(self) -> dict[bytes, bytes]:
        out: Changes = {}
        for name, retired in self.retired.items():
            write_retired(name, retired, out)
        return {key: value for key, value in out.items() if value}

    def _mark(self, name: str, retired: Retired, out: Changes) -> None:
        self.retired[name] = retired
        write_retired(name, retired, out)
