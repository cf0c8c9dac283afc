"""`fdrstream.decide`: the engine on data in memory."""

import logging
import re
import time
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

from fdrstream.config.settings import Settings
from fdrstream.engine.engine import Engine
from fdrstream.errors import Failure
from fdrstream.files.answers import TYPES, Answer, answer_fields, answers, titled
from fdrstream.files.columns import parse_map
from fdrstream.files.frames import Frame, frame_of
from fdrstream.files.needs import needs_of
from fdrstream.files.plan import SAMPLE_ROWS
from fdrstream.files.reading import InputFile, Reading
from fdrstream.files.tables import Grid, Table
from fdrstream.procedures import REGISTRY, parse_policy

_CHUNK_ROWS = 16_384
_TITLE = r"""(?:'(.*?)'|"(.*?)"|([^\s,;]*))"""


def decide(
    data: Any,
    procedure: str = "lord",
    *,
    columns: Mapping[str, str | None] | None = None,
    order_by: str | None = None,
    **parameters: Any,
) -> Any:
    """Decide every row, as `fdrstream decide` does a file's, and give the rows back.

    `data` is a list of p-values or of dicts, a NumPy array, a dict of columns, or a pandas or
    Polars table or series. It comes back as its kind, row for row, with `index`, `level`,
    `discovery` and, where a row was not tested, `reason`.

    `columns` names the column of a field, as in `{"p_value": "p_cuped"}`. `order_by` names the
    column that gives the order of the tests. Other parameters are those of `fdrstream.procedure`.
    Raises ValueError if they are wrong, or if the data cannot be read without a guess.
    """
    table = {key.removesuffix("_"): value for key, value in parameters.items()}
    policy = parse_policy({**table, "procedure": procedure})
    settings = Settings.model_validate({"policy": policy.as_dict()})
    frame = frame_of(data, REGISTRY[procedure].evidence)
    needs = needs_of(settings.policies, {})
    fields, found = answer_fields(needs), dict[int, Answer]()
    engine = Engine(settings.policies, settings.limits)
    try:
        named = parse_map([f"{field}={title or ''}" for field, title in (columns or {}).items()])
        file = InputFile("data", columns=named, order_by=order_by)
        reading = Reading(file, settings, needs, logging.getLogger(__name__).info, _table(frame))
        for rows, events in reading:
            outcome = engine.decide(events, file.sources(rows), time.time(), rows.batches)
            engine.skip_checkpoint()
            reading.order.add(rows, events)
            lines = rows.by_event(rows.lines)
            found.update(zip(lines, answers(outcome, len(events), fields), strict=True))
    except Failure as error:
        raise ValueError(_in_python(str(error))) from None
    for text in [*reading.remarks.sentences(), *reading.warnings()]:
        warnings.warn(_in_python(text), stacklevel=2)
    in_order = [found[line] for line in range(len(found))]
    return frame.with_columns(
        {
            title: ([answer[n] for answer in in_order], TYPES[fields[n]])
            for n, title in enumerate(titled(fields, frame.titles))
        }
    )


def _table(frame: Frame) -> Table:
    """Its rows count from 0."""
    rows = list(zip(*frame.columns, strict=True))

    def grids() -> Iterator[Grid]:
        for first in range(0, len(rows), _CHUNK_ROWS):
            some = rows[first : first + _CHUNK_ROWS]
            yield Grid(list(range(first, first + len(some))), some)

    return Table(["in memory"], frame.titles, rows[:SAMPLE_ROWS], grids())


def _in_python(message: str) -> str:
    """With this function's arguments in place of the command's flags."""

    def argument(flag: re.Match[str]) -> str:
        field, _, title = (flag[1] or flag[2] or flag[3]).partition("=")
        return f"columns={ {field: title or None} }" if "=" in flag[0] else "columns"

    message = re.sub(f"--map {_TITLE}", argument, message).replace("--map", "columns")
    message = message.replace("--order-by ", "order_by=").replace("--order-by", "order_by")
    return re.sub(r"\bline (?=\d)", "row ", message.replace("--procedure", "procedure"))
