"""Small things that pyarrow lacks.

`Array.to_numpy` and `pyarrow.array` import pandas, which takes longer than most fits, so
nothing on the way from Parquet to a result calls them.
"""

from collections.abc import Iterable, Sequence
from typing import Any
from uuid import UUID

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import types

from mvce.base.arrays import Ints

ROW_NUMBER = "__mvce_row__"  # the column that gives a filtered row's number in its source


def to_numpy(column: pa.Array) -> NDArray[Any]:
    """Numbers as an array. If some are null, it is of floats, with NaN for those."""
    if not len(column):
        return np.empty(0)
    if not column.null_count:
        return np.from_dlpack(column)
    batch = pa.RecordBatch.from_arrays([column], [""])
    return np.asarray(batch.to_tensor(null_to_nan=True, row_major=False))[:, 0]


def to_arrow(values: NDArray[Any]) -> pa.Array:
    """A vector of numbers or booleans as an Arrow array."""
    dtype = values.dtype.newbyteorder("=") if values.dtype.itemsize <= 8 else np.dtype(float)
    if dtype.kind == "b":
        data = np.packbits(values, bitorder="little")
    else:
        data = np.ascontiguousarray(values, dtype)
    return pa.Array.from_buffers(
        pa.from_numpy_dtype(dtype), len(values), [None, pa.py_buffer(data)]
    )


def text_array(texts: Sequence[str]) -> pa.Array:
    """Some texts as an Arrow array."""
    encoded = [text.encode(errors="backslashreplace") for text in texts]
    ends = np.cumsum([0, *map(len, encoded)], dtype=np.int64)
    buffers = [None, pa.py_buffer(ends), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.large_string(), len(texts), buffers)


def to_float64(column: pa.Array) -> pa.Array:
    """Numbers as the nearest float64. A null stays null, or becomes NaN.

    pyarrow's cast misses it for many decimals: −99.99 would not be found as a --missing-value.
    """
    type_ = column.type
    if not types.is_decimal(type_):
        return column.cast(pa.float64(), safe=False)
    if 0 <= type_.scale <= 22:
        whole = getattr(pa, f"decimal{type_.bit_width}")(type_.precision, 0)
        digits = to_numpy(column.view(whole).cast(pa.float64()))
        if not (np.abs(digits) >= 2**53).any():  # a quotient of two exact floats is rounded well
            return to_arrow(digits / float(10**type_.scale))
    return column.cast(pa.string()).cast(pa.float64())


def blank(rows: int) -> pa.RecordBatch:
    """Stands in for a batch of which no column is needed."""
    return pa.RecordBatch.from_arrays([pa.nulls(rows)], [""])


def decoded(column: pa.Array) -> pa.Array:
    """A column as plain values, without a dictionary, run lengths or an extension type."""
    if getattr(column.type, "extension_name", "") == "arrow.uuid":
        return _uuid_texts(column.storage)
    if isinstance(column, pa.ExtensionArray):
        return decoded(column.storage)
    if types.is_dictionary(column.type):
        return decoded(takeable(column.dictionary).take(column.indices))
    if types.is_run_end_encoded(column.type):
        import pyarrow.compute as pc

        return decoded(pc.run_end_decode(column))
    return column


def _uuid_texts(column: pa.Array) -> pa.Array:
    """UUIDs of 16 bytes each, as they are written."""
    encoded = column.dictionary_encode()
    texts = [str(UUID(bytes=value)) for value in encoded.dictionary.to_pylist()]
    return text_array(texts).take(encoded.indices)


def column_at(rows: pa.RecordBatch | pa.Table, name: str) -> Any:
    """A column, or the field of a struct that a dotted name reaches. None if there is neither."""
    return _field_at(zip(rows.schema.names, rows.columns, strict=True), name)


def _field_at(columns: Iterable[tuple[str, Any]], name: str) -> Any:
    leading = [(key, c) for key, c in columns if key == name or name.startswith(f"{key}.")]
    for key, column in sorted(leading, key=lambda pair: pair[0] != name):
        if key == name:
            return column
        if types.is_struct(column.type):
            fields = zip((field.name for field in column.type), column.flatten(), strict=True)
            if (found := _field_at(fields, name[len(key) + 1 :])) is not None:
                return found
    return None


def take_rows(batch: pa.RecordBatch, rows: Ints) -> pa.RecordBatch:
    """Some rows of a batch, whose types become those of `takeable_schema`."""
    places = to_arrow(np.asarray(rows, np.int64))
    columns = [takeable(column).take(places) for column in batch.columns]
    return pa.RecordBatch.from_arrays(columns, batch.schema.names)


def without_rows(batch: pa.RecordBatch, rows: Ints) -> pa.RecordBatch:
    """A batch less some rows. Its types too become those of `takeable_schema`."""
    batch = pa.RecordBatch.from_arrays(list(map(takeable, batch.columns)), batch.schema.names)
    keep = np.ones(batch.num_rows, bool)
    keep[rows] = False
    return batch.filter(to_arrow(keep)) if len(rows) else batch


def picked(batches: Iterable[tuple[int, pa.RecordBatch]], rows: Ints) -> pa.Table:
    """Some rows, in the order given, from batches that each come with their first row's number."""
    order = np.argsort(rows, kind="stable")
    wanted, parts = rows[order], []
    for start, batch in batches:
        first, last = np.searchsorted(wanted, [start, start + batch.num_rows])
        if last > first:
            parts.append(take_rows(batch, wanted[first:last] - start))
    return pa.Table.from_batches(parts).take(to_arrow(np.argsort(order)))


def takeable_schema(schema: pa.Schema) -> pa.Schema:
    """The schema of `take_rows`."""
    fields = zip(schema.names, map(_without_views, schema.types), strict=True)
    return pa.schema(fields, schema.metadata)


def takeable(column: pa.Array) -> pa.Array:
    type_ = _without_views(column.type)
    return column if type_ == column.type else column.cast(type_)


def _without_views(type_: pa.DataType) -> pa.DataType:
    """pyarrow cannot take rows from the text views that Polars writes."""
    if "_view" not in str(type_):
        return type_
    if types.is_string_view(type_):
        return pa.large_string()
    if types.is_binary_view(type_):
        return pa.large_binary()
    if types.is_struct(type_):
        return pa.struct([field.with_type(_without_views(field.type)) for field in type_])
    if types.is_map(type_):
        return pa.map_(_without_views(type_.key_type), _without_views(type_.item_type))
    if types.is_list(type_) or types.is_large_list(type_) or types.is_fixed_size_list(type_):
        return pa.large_list(_without_views(type_.value_type))
    return type_


def concatenated(parts: Sequence[pa.Table]) -> pa.Table:
    """Tables end to end. A column whose types have no common one becomes float64, or text."""
    if all(part.schema.equals(parts[0].schema) for part in parts):
        return pa.concat_tables(parts)
    columns = {}
    for name in {name: 0 for part in parts for name in part.column_names}:
        pieces = [
            part.select([part.column_names.index(name)])
            if name in part.column_names
            else pa.table({name: pa.nulls(len(part))})
            for part in parts
        ]
        columns[name] = _one_type(pieces)
    return pa.table(columns)


def _one_type(pieces: Sequence[pa.Table]) -> pa.ChunkedArray:
    try:
        return pa.concat_tables(pieces, promote_options="permissive").column(0)
    except pa.ArrowException:
        columns = [piece.column(0) for piece in pieces]
    if all(is_number(column.type) or types.is_null(column.type) for column in columns):
        return pa.chunked_array([c.cast(pa.float64(), safe=False) for c in columns], pa.float64())
    values = (value for column in columns for value in column.to_pylist())
    return pa.chunked_array([[value if value is None else str(value) for value in values]], "str")


def is_number(type_: pa.DataType) -> bool:
    return bool(types.is_floating(type_) or types.is_integer(type_) or types.is_decimal(type_))
