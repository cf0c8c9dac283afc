"""One line per log record, as text or JSON."""

import json
import logging
from datetime import UTC, datetime

from fdrstream.config.settings import LogSettings
from fdrstream.terminal import printable


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        level, message = record.levelname.lower(), super().format(record)
        if self._as_json:
            return json.dumps(
                {"time": time, "level": level, "logger": record.name, "message": message}
            )
        return f"{time} {level:<7} {printable(message)}"


def configure_logs(settings: LogSettings) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(settings.format == "json"))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("fdrstream").setLevel(settings.level.upper())
    # The client complains of every retry. What matters reaches us as an error, and is logged then.
    logging.getLogger("kafka").propagate = settings.level == "debug"
