"""Users' points, in whatever container, as an array with the ellipsoid's columns in order."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mvce.arrays import Floats
from mvce.errors import InputError, suggestion


def as_points(X: Any, columns: Sequence[str]) -> Floats:
    """An array of shape (..., d), with NaN for what is missing. Named values match by name."""
    if isinstance(X, str | os.PathLike):
        raise InputError(f"Give points in memory, not the path {X}. For files, use mvce.check.")
    if hasattr(X, "collect_schema") and hasattr(X, "collect"):  # a lazy Polars frame
        X = X.collect()
    if isinstance(X, list | tuple) and X and isinstance(X[0], Mapping):  # records
        X = {key: [row.get(key) for row in X] for key in {key: 0 for row in X for key in row}}
    if (keys := _keys(X)) is not None:
        items = _items(X, keys, columns)
        values = [
            items[key] if key in items else _numbers(X[key], f"Column {key!r}")
            for key in _matched([*keys, *items], columns)
        ]
        if len({column.shape for column in values}) > 1:
            raise InputError("The columns differ in length. Give one value a row in each.")
        return np.moveaxis(np.stack(values), 0, -1)
    points, d = _numbers(X, "The array"), len(columns)
    if points.shape == (0,) or (d == 1 and points.ndim < 2):
        return points.reshape(*points.shape, d)
    if points.shape[-1:] != (d,):
        raise InputError(
            f"The ellipsoid has {d} columns, and the points have shape {points.shape}. "
            f"Give one point of {d} values, rows of {d} values, or a table with its columns."
        )
    return points


def _keys(X: Any) -> list[Any] | None:
    """The names by which a table, a mapping or a record is indexed."""
    if isinstance(X, np.ndarray | np.void):
        return list(X.dtype.names) if X.dtype.names else None
    for attribute in "column_names", "columns":  # Arrow; pandas and Polars
        if hasattr(type(X), attribute):
            return list(getattr(X, attribute))
    if isinstance(X, Mapping):
        return list(X)
    if hasattr(X, "keys") and X.keys().inferred_type == "string":  # one row of a pandas frame
        return list(X.keys())
    return None


def _items(X: Any, keys: list[Any], columns: Sequence[str]) -> dict[str, Floats]:
    """The coordinates, such as `v[3]`, that a table holds in columns of lists."""
    absent = set(columns).difference(map(str, keys))
    lists = {name.rpartition("[")[0] for name in absent if name.endswith("]")}
    items = {}
    for key in (key for key in keys if str(key) in lists):
        rows = X[key] if isinstance(X[key], list | tuple) else np.asarray(X[key])
        if np.iterable(rows) and (width := next(filter(None, map(np.shape, rows)), None)):
            rows = [row if np.ndim(row) else np.full(width, np.nan) for row in rows]  # a null list
        matrix = np.atleast_1d(_numbers(rows, f"Column {key!r}"))
        items.update({f"{key}[{j}]": item for j, item in enumerate(matrix.T)})
    return {name: item for name, item in items.items() if name in absent}


def _matched(keys: list[Any], columns: Sequence[str]) -> list[Any]:
    """The key of each column. Where one side has no names of its own, the order decides."""
    by_name = {str(key): key for key in keys}
    absent = [column for column in columns if column not in by_name]
    if len(absent) == len(columns) == len(keys) == len(by_name):
        places = range(len(keys))
        if list(columns) == [f"x{j}" for j in places] or keys == list(places):
            return keys
    if absent:
        others = f", nor {len(absent) - 1} more of the ellipsoid's" if len(absent) > 1 else ""
        hint = suggestion(absent[0], by_name.keys() - set(columns))
        raise InputError(
            f"The points have no column {absent[0]!r}{others}.{hint} "
            "Rename the columns, or give an array to match them by position."
        )
    times = Counter(map(str, keys))
    for column in columns:
        if times[column] > 1:
            raise InputError(f"The points have {times[column]} columns {column!r}. Keep one.")
    return [by_name[column] for column in columns]


def _numbers(values: Any, what: str) -> Floats:
    """Floats are not copied, so that a large array costs no memory."""
    try:
        array = np.asarray(values)
        if array.dtype.kind == "O" and hasattr(values, "isna"):  # pandas' NA is no number
            array = np.where(values.isna(), np.nan, array)
        if array.dtype.kind in "Mm":  # in seconds, as a fit reads times
            array = (array - np.zeros((), array.dtype)) / np.timedelta64(1, "s")
        if array.size and array.dtype.kind not in "biufO":
            raise TypeError(f"its type is {array.dtype}")
        if array.dtype not in (np.float32, np.float64):
            array = array.astype(np.float64)
    except (TypeError, ValueError, OverflowError) as why:
        raise InputError(f"{what} must hold real numbers, in rows of one length: {why}.") from None
    return np.where(values.mask, np.nan, array) if np.ma.is_masked(values) else array
