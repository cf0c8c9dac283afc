"""Warnings whose cause lasts."""

import logging
import math
import time
from collections.abc import Hashable

log = logging.getLogger("fdrstream.monitoring")
_QUIET_SECONDS = 600


class Seldom:
    def __init__(self) -> None:
        self._warned_at: dict[Hashable, float] = {}

    def warn(self, cause: Hashable, text: str) -> None:
        now = time.monotonic()
        if now - self._warned_at.get(cause, -math.inf) > _QUIET_SECONDS:
            self._warned_at[cause] = now
            log.warning("%s", text)
