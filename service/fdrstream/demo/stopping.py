"""Ctrl-C, SIGTERM and SIGHUP, taken only at points where stopping leaves nothing behind."""

import signal
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Self

_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP")  # Windows lacks the last


class Stop:
    """The first signal raises KeyboardInterrupt, at once if that is `allowed` and else as soon
    as it is. Later ones do nothing, so they cannot cut the cleaning up short.
    """

    def __init__(self) -> None:
        self._requested = self._allowed = False

    def __enter__(self) -> Self:
        numbers = [getattr(signal, name) for name in _SIGNALS if hasattr(signal, name)]
        self._before = {
            number: signal.signal(number, self._request)
            for number in numbers
            if number.name != "SIGHUP" or signal.getsignal(number) is not signal.SIG_IGN  # nohup
        }
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._before.items():
            signal.signal(number, signal.SIG_IGN if self._requested else handler)

    def _request(self, *_: object) -> None:
        first, self._requested = not self._requested, True
        if first:
            self.check()

    def check(self) -> None:
        """Endless loops call this, since a finalizer or a library can swallow the exception."""
        if self._requested and self._allowed:
            raise KeyboardInterrupt

    def allowed(self) -> AbstractContextManager[None]:
        return self._allowing(True)

    def put_off(self) -> AbstractContextManager[None]:
        """For starting a process and noting that it has to be stopped."""
        return self._allowing(False)

    @contextmanager
    def _allowing(self, allowed: bool) -> Iterator[None]:
        before, self._allowed = self._allowed, allowed
        try:
            self.check()
            yield
        finally:
            self._allowed = before
            self.check()
