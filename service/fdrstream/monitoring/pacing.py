"""Work for the page shares the interpreter with the transaction loop, so it rests."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_REST_PER_SECOND_OF_WORK = 4


class Pacer:
    """For a thread of its own, which must have made it."""

    def __init__(self) -> None:
        self._paid = time.thread_time()

    def rest(self) -> None:
        before, self._paid = self._paid, time.thread_time()
        time.sleep(_REST_PER_SECOND_OF_WORK * (self._paid - before))


class Busy(Exception):
    """The turn did not come soon enough."""


class Turns:
    """For requests: one at a time, and the rest comes after the answer."""

    def __init__(self) -> None:
        self._turn = threading.Lock()

    @contextmanager
    def take(self) -> Iterator[None]:
        if not self._turn.acquire(timeout=0.5):
            raise Busy
        started = time.thread_time()
        try:
            yield
        finally:
            seconds = _REST_PER_SECOND_OF_WORK * (time.thread_time() - started)
            rest = threading.Timer(seconds, self._turn.release)
            rest.daemon = True
            rest.start()
