"""Parquet files, read a batch at a time through pyarrow."""

from collections.abc import Iterator
from itertools import chain
from typing import IO, Any

from fdrstream.files.input_file import UnreadableFile
from fdrstream.files.plan import SAMPLE_ROWS
from fdrstream.files.source import from_extra
from fdrstream.files.tables import Grid, Table

_BATCH_ROWS = 8192


def read_parquet(content: IO[bytes]) -> tuple[Table, dict[str, Any]]:
    """With the type of each column. Rows count from 1."""
    arrow = from_extra("pyarrow", "reading Parquet")
    parquet = from_extra("pyarrow.parquet", "reading Parquet")
    damage = (arrow.ArrowException, OSError, ValueError, OverflowError)
    try:
        file = parquet.ParquetFile(content, buffer_size=1 << 20, pre_buffer=False)
        titles, types = file.schema_arrow.names, file.schema_arrow.types
    except damage as error:
        raise UnreadableFile(f"is a damaged Parquet file: {error}") from None

    def values(column: Any) -> Any:
        try:
            return column.to_pylist()
        except (ValueError, OverflowError):  # nanoseconds, which Python's times cannot hold
            return column.cast(arrow.string()).to_pylist()

    def read() -> Iterator[Grid]:
        first = 1
        try:
            for batch in file.iter_batches(_BATCH_ROWS, use_threads=False):
                rows = list(zip(*map(values, batch.columns), strict=True))
                yield Grid(list(range(first, first + len(rows))), rows)
                first += len(rows)
        except damage as error:
            raise UnreadableFile(f"is a damaged Parquet file: {error}") from None

    grids = read()
    head = next(grids, Grid([], []))
    table = Table(["Parquet"], titles, head.rows[:SAMPLE_ROWS], chain([head], grids))
    return table, dict(zip(titles, types, strict=True))
