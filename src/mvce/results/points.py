"""Users' points, in whatever container, as an array with the ellipsoid's columns in order."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import fields as dataclass_fields
from dataclasses import is_dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from mvce.base.arrays import Floats
from mvce.base.errors import InputError, suggestion


def with_names(data: Any) -> Any:
    """Whatever has names or an index, as a table, a dict of columns or a list of dicts.

    NumPy would take such data by position, or by its keys. Other data is returned as it is.
    """
    home = type(data).__module__.partition(".")[0]
    if hasattr(type(data), "toarray"):  # one kind of sparse matrix is a dict
        return data
    if home in ("dask", "dask_expr") and hasattr(data, "index"):
        return data.compute()
    if home == "xarray" and hasattr(data, "to_pandas") and len(data.dims) < 3:
        return data.to_pandas()
    if home == "polars" and hasattr(getattr(data, "dtype", None), "fields"):
        return data.struct.unnest()
    if not hasattr(data, "iloc") and (fields := _fields(data)) is not None:
        columns = isinstance(data, Mapping) or all(map(np.ndim, fields.values()))
        return _aligned(fields) if columns else [fields]
    if not isinstance(data, Sequence) or isinstance(data, str | bytes):
        return data
    examples = dict(zip(map(type, data), data, strict=True))  # one row of each type
    if any(map(_is_no_row, examples.values())):
        raise InputError("The list holds tables or named columns. Join them in one table.")
    if examples.keys() == {dict} or all(_fields(row) is None for row in examples.values()):
        return data if isinstance(data, list | tuple) or dict not in examples else list(data)
    rows = list(map(_fields, data))
    if None in rows:
        raise InputError("Some rows have names and others have none. Give all in the same form.")
    numbered = all(list(row or ()) == list(range(len(row or ()))) for row in rows)
    return data if numbered else [{str(k): v for k, v in (row or {}).items()} for row in rows]


def _is_no_row(item: Any) -> bool:
    """Whether something is a table, or a series that has a name while its values have none."""
    if any(hasattr(type(item), attribute) for attribute in ("columns", "column_names")):
        return True
    named = hasattr(item, "to_frame") and isinstance(item.name, str) and item.name
    return bool(named) and not (hasattr(item, "iloc") and item.index.inferred_type == "string")


def _fields(record: Any) -> dict[Any, Any] | None:
    """A record's values by name, if it has names."""
    if isinstance(record, tuple) and hasattr(record, "_fields"):
        fields = dict(zip(record._fields, record, strict=True))
        if record._fields[:1] == ("Index",):  # as pandas' itertuples gives it
            del fields["Index"]
        return fields
    if is_dataclass(record) and not isinstance(record, type):
        return {field.name: getattr(record, field.name) for field in dataclass_fields(record)}
    if isinstance(record, SimpleNamespace):
        return vars(record)
    if isinstance(record, np.void) and record.dtype.names:
        return dict(zip(record.dtype.names, record.item(), strict=True))
    if hasattr(type(record), "keys") and getattr(record, "ndim", 1) == 1:  # dict, series, SQL row
        keys = list(record.keys())
        if len(set(keys)) < len(keys):
            raise InputError("A row or a series has a label twice. Give each a label of its own.")
        return dict(record.items() if hasattr(record, "items") else zip(keys, record, strict=True))
    return None


def _aligned(columns: dict[Any, Any]) -> Any:
    """Columns that have an index, as series and dicts do, with their rows matched by it."""
    if columns and all(isinstance(c, Mapping) for c in columns.values()):
        inner = (key for cells in columns.values() for key in cells)
        outside, inside = (all(isinstance(key, str) for key in keys) for keys in (columns, inner))
        if inside == outside:
            raise InputError("A dict of dicts could hold rows or columns. Make a table of it.")
        if inside:
            return list(map(dict, columns.values()))
    columns = {name: c.compute() if hasattr(c, "dask") else c for name, c in columns.items()}
    indexed = [c for c in columns.values() if isinstance(c, Mapping) or hasattr(c, "iloc")]
    if all(hasattr(c, "iloc") and c.index.equals(indexed[0].index) for c in indexed):
        return columns
    if len(indexed) < len(columns):
        raise InputError("Some columns have an index and others have none. Join them in a table.")
    cells = {name: _fields(column) or {} for name, column in columns.items()}
    index = {key: 0 for column in cells.values() for key in column}
    return {name: [column.get(key) for key in index] for name, column in cells.items()}


def as_points(X: Any, columns: Sequence[str]) -> Floats:
    """An array of shape (..., d), with NaN for what is missing. Named values match by name."""
    if isinstance(X, str | os.PathLike):
        raise InputError(f"Give points in memory, not the path {X}. For files, use mvce.check.")
    if hasattr(X, "collect_schema") and hasattr(X, "collect"):  # a lazy Polars frame
        X = X.collect()
    if hasattr(X, "toarray"):
        X = X.toarray()
    one = not hasattr(X, "iloc") and (fields := _fields(X)) is not None
    X = _aligned(fields or {}) if one else with_names(X)
    if isinstance(X, list | tuple) and X and isinstance(X[0], Mapping):  # records
        X = {key: [row.get(key) for row in X] for key in {key: 0 for row in X for key in row}}
    if (keys := _keys(X, columns)) is not None:
        items = {**_nested(X, keys, columns), **_items(X, keys, columns)}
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


def _keys(X: Any, columns: Sequence[str]) -> list[Any] | None:
    """The names by which a table, a mapping or a record is indexed."""
    if isinstance(X, np.ndarray | np.void):
        return list(X.dtype.names) if X.dtype.names else None
    for attribute in "column_names", "columns":  # Arrow; pandas and Polars
        if hasattr(type(X), attribute):
            return list(getattr(X, attribute))
    if isinstance(X, Mapping):
        return list(X)
    if hasattr(X, "iloc"):  # a series is one row of a frame, or else one column
        keys = X.keys()
        row = len(columns) > 1 and ({*map(str, keys)} >= {*columns} or len(keys) == len(columns))
        if keys.inferred_type == "string" or row:
            return list(keys)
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


def _nested(X: Any, keys: list[Any], columns: Sequence[str]) -> dict[str, Floats]:
    """The coordinates, such as `payload.temp`, that a table holds in columns of records."""

    def reached(value: Any, name: str) -> Any:
        if not isinstance(value, Mapping):
            return None
        inner = (
            reached(v, name[len(k) + 1 :]) for k, v in value.items() if name.startswith(f"{k}.")
        )
        return value[name] if name in value else next((v for v in inner if v is not None), None)

    found = {}
    for name in set(columns).difference(map(str, keys)):
        for key in (key for key in keys if name.startswith(f"{key}.")):
            cells, field = X[key], name[len(str(key)) + 1 :]
            if isinstance(cells, Mapping):
                found[name] = _numbers(reached(cells, field), f"Column {name!r}")
            elif np.iterable(cells):
                rows = cells.to_pylist() if hasattr(cells, "to_pylist") else list(cells)
                if any(isinstance(row, Mapping) for row in rows):
                    found[name] = _numbers([reached(r, field) for r in rows], f"Column {name!r}")
    return found


def _matched(keys: list[Any], columns: Sequence[str]) -> list[Any]:
    """The key of each column. Where one side has no names of its own, the order decides."""
    by_name = {str(key): key for key in keys}
    absent = [column for column in columns if column not in by_name]
    if len(absent) == len(columns) == len(keys) == len(by_name):
        places = range(len(keys))
        if set(keys) == set(places):  # as pandas numbers the columns of an array
            return list(places)
        if list(columns) == [f"x{j}" for j in places]:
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
    except (TypeError, ValueError, OverflowError, NotImplementedError) as why:
        raise InputError(f"{what} must hold real numbers, in rows of one length: {why}.") from None
    return np.where(values.mask, np.nan, array) if np.ma.is_masked(values) else array
