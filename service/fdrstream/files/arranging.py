"""Rows cut into chunks anew: in the order that was asked for, and with every batch whole."""

import re
from collections.abc import Iterable, Iterator
from itertools import count
from typing import Any

import numpy as np

from fdrstream.errors import excerpt
from fdrstream.files.cells import as_text
from fdrstream.files.input_file import UnreadableFile
from fdrstream.files.numbers import NumberReader, is_missing
from fdrstream.files.plan import Plan, Remark, Remarks
from fdrstream.files.rows import Aside, Rows
from fdrstream.files.times import are_dates, moments

_LIKE_A_DATE = re.compile(r"\d[-/.]\d+[-/.]\d|\d:\d\d|\b(jan|feb|apr|jul|aug|sep|oct|dec)", re.I)


def sorted_rows(chunks: Iterable[Rows], plan: Plan, remarks: Remarks) -> Iterator[Rows]:
    """As one chunk. Rows with equal keys keep their order."""
    whole = Rows([], [])
    for rows in chunks:
        whole.extend(rows)
    cells, faults = whole.get(Aside.SORT_KEY), whole.get(Aside.FAULT)
    keyed = [n for n, cell in enumerate(cells) if not is_missing(cell) and not faults[n]]
    unkeyed = sorted({*range(len(whole))}.difference(keyed))
    remarks[Remark.NO_SORT_KEY] += sum(not faults[n] for n in unkeyed)
    order = _ranking([cells[n] for n in keyed], [whole.lines[n] for n in keyed], plan)
    yield whole.take([keyed[n] for n in order] + unkeyed)


def _ranking(cells: list[Any], lines: list[int], plan: Plan) -> list[int]:
    if are_dates(cells):
        return _by_date(cells, lines)
    keys: list[Any] = cells
    if not all(type(cell) is int or (type(cell) is str and cell.isdecimal()) for cell in cells):
        numbers = NumberReader(plan.decimal, "")
        numbers.learn(cells)
        keys = list(numbers.column(cells, "the column to sort by", lines))
        texts = [n for n, key in enumerate(keys) if not isinstance(key, float)]
        for n in texts:
            if 2 * len(texts) < len(cells) or _LIKE_A_DATE.search(str(cells[n])):
                raise _cannot_sort(lines[n], cells[n])
        if not texts:
            return sorted(range(len(keys)), key=keys.__getitem__)
    keys = [_naturally(cell) for cell in cells]
    return sorted(range(len(keys)), key=keys.__getitem__)


def _naturally(cell: Any) -> list[Any]:
    """So that week 9 comes before week 10."""
    if type(cell) is int:
        return ["", cell, ""]
    pieces = re.split(r"(\d{1,30})", as_text(cell) or "")
    return [int(piece) if n % 2 else piece.casefold() for n, piece in enumerate(pieces)]


def _by_date(cells: list[Any], lines: list[int]) -> list[int]:
    readings = moments(cells)
    whole = [times for times in readings if not np.isnan(times).any()]
    if not whole:
        n = max(int(np.isnan(times).argmax()) for times in readings)
        raise _cannot_sort(lines[n], cells[n])
    first, last = (np.argsort(times, kind="stable").tolist() for times in (whole[0], whole[-1]))
    if first != last:
        n = int((whole[0] != whole[-1]).argmax())
        raise UnreadableFile(
            f"line {lines[n]}: {excerpt(cells[n])} may have the day or the month first, and "
            "--order-by depends on which. Write dates as 2026-01-31"
        )
    return list(first)


def _cannot_sort(line: int, cell: Any) -> UnreadableFile:
    return UnreadableFile(
        f"line {line}: --order-by cannot place {excerpt(cell)} among the others. Give numbers, "
        "or dates such as 2026-01-31"
    )


def whole_batches(chunks: Iterable[Rows]) -> Iterator[Rows]:
    """Numbers each run of rows that name the same batch. A row that names none is its own."""
    numbers, held = count(), Rows([], [])
    name: str | None = None
    number = 0
    for rows in chunks:
        runs = []
        for cell, fault in zip(rows.get(Aside.BATCH), rows.get(Aside.FAULT), strict=True):
            if not fault:  # a broken row's cells cannot be trusted to end a batch
                previous, name = name, None if is_missing(cell) else as_text(cell)
                if name is None or name != previous:
                    number = next(numbers)
            runs.append(number)
        rows.aside[Aside.BATCH] = runs
        held.extend(rows)
        end = len(held) if name is None else held.aside[Aside.BATCH].index(number)
        if end:
            yield held.take(range(end))
            held = held.take(range(end, len(held)))
    if held:
        yield held
