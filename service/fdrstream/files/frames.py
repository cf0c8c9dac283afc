"""Data in memory as a table, and back as data of its kind. Imports neither pandas nor Polars."""

import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fdrstream.files.titles import likeness

# By title: the added columns' values, and their type.
Added = dict[str, tuple[list[Any], type]]


class Frame(NamedTuple):
    titles: list[str]
    columns: list[list[Any]]
    with_columns: Callable[[Added], Any]


def frame_of(data: Any, evidence: str) -> Frame:
    """`evidence` is the title of a column that has none."""
    for library, read in (("pandas", _of_pandas), ("polars", _of_polars)):
        module = sys.modules.get(library)
        if module and isinstance(data, module.Series):
            is_titled = isinstance(data.name, str) and likeness(data.name) is not None
            return read(module, data.to_frame(data.name if is_titled else evidence))
        if module and isinstance(data, module.DataFrame):
            return read(module, data)
    if isinstance(data, np.ndarray):
        return _of_array(data, evidence)
    if isinstance(data, Mapping):
        return _of_columns(data)
    if isinstance(data, str | bytes | set | frozenset) or not isinstance(data, Iterable):
        raise ValueError(
            "data must be a list, a NumPy array, a dict of columns, or a pandas or Polars table, "
            f"not {type(data).__name__}"
        )
    return _of_list(list(data), evidence)


def _native(cells: Iterable[Any]) -> list[Any]:
    """With Python's own types for NumPy's, and None for every library's missing value."""
    if isinstance(cells, np.ndarray):
        cells = (cells.astype("datetime64[us]") if cells.dtype.kind == "M" else cells).tolist()
    pandas = sys.modules.get("pandas")
    missing = {id(np.ma.masked), *(map(id, (pandas.NA, pandas.NaT)) if pandas else ())}
    return [
        None if id(cell) in missing else cell.item() if isinstance(cell, np.generic) else cell
        for cell in cells
    ]


def _of_pandas(pandas: Any, table: Any) -> Frame:
    columns = [(str(title), column) for title, column in table.items()]
    for level, name in enumerate(table.index.names):  # as after set_index("id")
        if name is not None and str(name) not in dict(columns):
            columns.append((str(name), table.index.get_level_values(level)))

    def with_columns(added: Added) -> Any:
        types = {int: "Int64", float: "float64", bool: "boolean", str: "string"}
        return table.assign(**{t: pandas.array(v, types[kind]) for t, (v, kind) in added.items()})

    return Frame([t for t, _ in columns], [_native(c.tolist()) for _, c in columns], with_columns)


def _of_polars(polars: Any, table: Any) -> Frame:
    def with_columns(added: Added) -> Any:
        types = {int: polars.Int64, float: polars.Float64, bool: polars.Boolean, str: polars.String}
        return table.with_columns(polars.Series(t, v, types[k]) for t, (v, k) in added.items())

    return Frame(table.columns, [column.to_list() for column in table.get_columns()], with_columns)


def _of_array(array: Any, evidence: str) -> Frame:
    if array.ndim != 1:
        raise ValueError(f"an array must have one dimension, and this one has shape {array.shape}")
    columns = {name: array[name] for name in array.dtype.names or ()} or {evidence: array}

    def with_columns(added: Added) -> Any:
        gaps = {int: 0, float: np.nan, bool: False, str: ""}  # NumPy has no missing value
        arrays: dict[str, Any] = {
            title: np.array([gaps[kind] if value is None else value for value in values], kind)
            for title, (values, kind) in added.items()
        }
        arrays = columns | arrays
        return np.rec.fromarrays([*arrays.values()], [(t, a.dtype) for t, a in arrays.items()])

    return Frame(list(columns), list(map(_native, columns.values())), with_columns)


def _of_columns(data: Mapping[Any, Any]) -> Frame:
    if not all(hasattr(c, "__len__") and not isinstance(c, str | Mapping) for c in data.values()):
        raise ValueError("a dict must hold columns; put a single row in a list")
    if len(set(map(len, data.values()))) > 1:
        raise ValueError("the columns differ in length")

    def with_columns(added: Added) -> Any:
        return {**data, **{title: values for title, (values, _) in added.items()}}

    return Frame(list(map(str, data)), list(map(_native, data.values())), with_columns)


def _of_list(items: Sequence[Any], evidence: str) -> Frame:
    rows = [item if isinstance(item, Mapping) else {evidence: item} for item in items]
    keys = list(dict.fromkeys(key for row in rows for key in row)) or [evidence]

    def with_columns(added: Added) -> Any:
        answers = zip(*(values for values, _ in added.values()), strict=True)
        return [
            {**r, **dict(zip(added, a, strict=True))} for r, a in zip(rows, answers, strict=True)
        ]

    columns = [_native(row.get(key) for row in rows) for key in keys]
    return Frame(list(map(str, keys)), columns, with_columns)
