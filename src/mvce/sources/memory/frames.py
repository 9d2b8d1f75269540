"""The tables of other libraries as Arrow tables, which share their memory where they can."""

from collections.abc import Mapping
from math import prod
from typing import Any

import numpy as np
import pyarrow as pa

from mvce.base.errors import InputError
from mvce.base.io.arrow import to_arrow
from mvce.sources.schema.choice import column_names


def as_table(data: Any, library: str) -> tuple[pa.Table, list[str]]:
    """A frame, a series, a dict of columns or some records; and the columns of its index."""
    try:
        if library == "pandas":
            return _from_pandas(data.to_frame() if data.ndim == 1 else data)
        if library == "polars":
            return _from_polars(data), []
        if library == "numpy":
            first = data.dtype.names[0]  # pandas' to_records puts an unnamed index there
            return from_numpy(data), [first] * (isinstance(data, np.recarray) and first == "index")
        return _from_other(data), []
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


def plain_polars(frame: Any) -> Any:
    """An eager or lazy frame without the types that Arrow lacks."""
    import polars as pl

    wide = pl.selectors.by_dtype(pl.Int128, getattr(pl, "UInt128", pl.Int128)).cast(pl.Float64)
    objects = [name for name, type_ in frame.collect_schema().items() if type_ == pl.Object]
    return frame.with_columns(wide, *(pl.lit(None, pl.String).alias(name) for name in objects))


def _from_polars(data: Any) -> pa.Table:
    frame = data.to_frame(data.name or "x0") if hasattr(data, "to_frame") else data
    return plain_polars(frame).to_arrow()


def _from_pandas(frame: Any) -> tuple[pa.Table, list[str]]:
    """Column by column, since pandas allows mixed columns and any value as a name."""
    named = [(str(name), column) for name, column in frame.items()]
    taken = {name for name, _ in named}
    levels = [
        (str(name), frame.index.get_level_values(level).to_series())
        for level, name in enumerate(frame.index.names)
        if name is not None and str(name) not in taken
    ]
    columns = [_from_series(column, name) for name, column in named + levels]
    table = pa.Table.from_arrays(columns, [name for name, _ in named + levels])
    return table, [name for name, _ in levels]


def _from_series(series: Any, name: str) -> pa.Array:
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
    if numbers.all():
        return to_arrow(series.to_numpy(np.float64, na_value=np.nan))
    return pa.array(series.map(str, na_action="ignore"), pa.string(), from_pandas=True)


def _from_other(data: Any) -> pa.Table:
    if isinstance(data, pa.Array | pa.ChunkedArray):
        return pa.table([data], column_names(1))
    if isinstance(data, Mapping):
        return pa.table({str(name): column for name, column in data.items()})
    if isinstance(data, list | tuple):
        if not all(isinstance(key, str) for key in data[0]):
            data = [{str(key): value for key, value in row.items()} for row in data]
        table = pa.Table.from_struct_array(pa.array(data))  # has the keys of every record
        return table.select(list(dict.fromkeys([*data[0], *table.column_names])))
    return data.to_table() if hasattr(data, "scanner") else pa.table(data)
