"""The tables of other libraries as Arrow tables, which share their memory where they can."""

from collections.abc import Collection, Mapping
from math import prod
from typing import Any

import numpy as np
import pyarrow as pa

from mvce.base.errors import InputError
from mvce.base.io.arrow import to_arrow
from mvce.base.keys import json_value, name_of
from mvce.sources.schema.choice import column_names


def as_table(data: Any, library: str, labels: Collection[str] = ()) -> tuple[pa.Table, list[str]]:
    """A frame, a series, a dict of columns or some records; and the columns of its index.

    Whole numbers too long for Arrow become floats, and in `labels` text.
    """
    try:
        if library == "pandas":
            return _from_pandas(data.to_frame() if data.ndim == 1 else data, labels)
        if library == "polars":
            return _from_polars(data, labels), []
        if library == "numpy":
            first = data.dtype.names[0]  # pandas' to_records puts an unnamed index there
            return from_numpy(data), [first] * (isinstance(data, np.recarray) and first == "index")
        return _from_other(data, labels), []
    except InputError:
        raise
    except (ValueError, TypeError, NotImplementedError, OverflowError) as why:
        raise InputError(f"Cannot read the data as a table: {why}. Check its columns.") from None


def from_numpy(array: np.ndarray) -> pa.Table:
    """A matrix, or a vector of records, as a table."""

    def column(values: np.ndarray) -> pa.Array:
        if values.ndim > 1:
            return pa.FixedSizeListArray.from_arrays(column(values.ravel()), prod(values.shape[1:]))
        if np.ma.is_masked(values):
            return pa.array(values)  # which makes each masked value null
        return to_arrow(values) if values.dtype.kind in "fiub" else pa.array(values)

    if names := array.dtype.names:
        return pa.Table.from_arrays([column(array[name]) for name in names], list(names))
    array = array.view(np.uint8) if array.dtype.kind == "b" else array  # as a matrix, it counts
    return pa.Table.from_arrays(list(map(column, array.T)), column_names(array.shape[1]))


def plain_polars(frame: Any, labels: Collection[str] = ()) -> Any:
    """An eager or lazy frame without the types that Arrow lacks."""
    import polars as pl

    wide = pl.selectors.by_dtype(pl.Int128, getattr(pl, "UInt128", pl.Int128))
    ids = wide & pl.selectors.by_name(*labels, require_all=False)
    objects = [name for name, type_ in frame.collect_schema().items() if type_ == pl.Object]
    frame = frame.with_columns(ids.cast(pl.String)).with_columns(wide.cast(pl.Float64))
    return frame.with_columns(pl.lit(None, pl.String).alias(name) for name in objects)


def _from_polars(data: Any, labels: Collection[str]) -> pa.Table:
    frame = data.to_frame(data.name or "x0") if hasattr(data, "to_frame") else data
    return plain_polars(frame, labels).to_arrow()


def _from_pandas(frame: Any, labels: Collection[str]) -> tuple[pa.Table, list[str]]:
    """Column by column, since pandas allows mixed columns and any value as a name."""
    named = [(str(name), column) for name, column in frame.items()]
    taken = {name for name, _ in named}
    levels = [
        (str(name), frame.index.get_level_values(level).to_series())
        for level, name in enumerate(frame.index.names)
        if name is not None and str(name) not in taken
    ]
    columns = [_from_series(column, name, name in labels) for name, column in named + levels]
    table = pa.Table.from_arrays(columns, [name for name, _ in named + levels])
    return table, [name for name, _ in levels]


def _from_series(series: Any, name: str, label: bool) -> pa.Array:
    if series.dtype.kind == "c":
        raise InputError(f"The column {name!r} holds complex numbers. Split it, or drop it.")
    if hasattr(series, "sparse"):
        series = series.sparse.to_dense()
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "fiu":
        return to_arrow(series.to_numpy())
    try:
        return pa.array(series, from_pandas=True)
    except (pa.ArrowException, OverflowError):
        values = series.dropna()
    numbers = values.map(lambda value: hasattr(value, "__float__") and np.ndim(value) == 0)
    if numbers.all() and not label:
        return to_arrow(series.to_numpy(np.float64, na_value=np.nan))
    return pa.array(series.map(str, na_action="ignore"), pa.string(), from_pandas=True)


def _from_other(data: Any, labels: Collection[str]) -> pa.Table:
    if isinstance(data, pa.Array | pa.ChunkedArray):
        return pa.table([data], column_names(1))
    if isinstance(data, list | tuple):
        if not all(isinstance(key, str) for key in data[0]):
            data = [{str(key): value for key, value in row.items()} for row in data]
        data = {key: [row.get(key) for row in data] for key in {k: 0 for row in data for k in row}}
    if isinstance(data, Mapping):
        return pa.table({str(n): _label(c) if str(n) in labels else c for n, c in data.items()})
    return data.to_table() if hasattr(data, "scanner") else pa.table(data)


def _label(values: Any) -> Any:
    """Labels that have no one type in Arrow, as long ids have none, are their text."""
    if not isinstance(values, list | tuple):
        return values
    try:
        return pa.array(values)
    except (pa.ArrowException, OverflowError):
        return pa.array(name_of(map(json_value, values)), pa.string())
