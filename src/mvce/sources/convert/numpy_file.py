"""NumPy's .npy files, written as Parquet."""

from collections.abc import Iterator
from math import prod
from tokenize import TokenError
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
from numpy.lib import format as npy

from mvce.base.io.parquet_writer import write_batches
from mvce.scan.dataset import tile_rows
from mvce.sources.convert.job import Conversion
from mvce.sources.memory.arrays import require_matrix
from mvce.sources.memory.frames import from_numpy
from mvce.sources.schema.choice import refuse_wide


def convert(job: Conversion) -> None:
    """Write a matrix, a vector or records."""
    with job.blamed(SyntaxError, TokenError, pa.ArrowException), job.path.open("rb") as file:
        first = npy.read_magic(file) == (1, 0)
        header = npy.read_array_header_1_0 if first else npy.read_array_header_2_0
        shape, by_column, dtype = header(file)
        if dtype.hasobject or not dtype.names or len(shape) != 1:
            require_matrix(shape, dtype, job.label)
        refuse_wide(prod(shape[1:]), job.options, job.label)
        start = file.tell()
        tables = map(from_numpy, _npy_pieces(file, shape, by_column, dtype))
        schema = from_numpy(
            np.zeros((1,) if dtype.names else (1, *(shape[1:] or [1])), dtype)
        ).schema
        write_batches(
            job.target, schema, (batch for table in tables for batch in table.to_batches())
        )
        file.seek(start + prod(shape) * dtype.itemsize)
        job.require_end(file, "array")


def _npy_pieces(
    file: BinaryIO, shape: tuple[int, ...], by_column: bool, dtype: np.dtype[Any]
) -> Iterator[np.ndarray]:
    """Some rows at a time. The file is not mapped, since mapped pages count as memory."""
    rows, dims = shape[0], (*shape, 1)[1]
    start, step = file.tell(), 4 * tile_rows(dims)

    def values(at: int, count: int) -> np.ndarray:
        file.seek(start + at * dtype.itemsize)
        if len(data := file.read(count * dtype.itemsize)) < count * dtype.itemsize:
            raise EOFError(f"it ends before the {rows:,} rows that its header lists")
        return np.frombuffer(data, dtype)

    for at in range(0, rows, step):
        count = min(step, rows - at)
        if dtype.names:
            yield values(at, count)
        elif by_column:
            yield np.stack([values(j * rows + at, count) for j in range(dims)]).T
        else:
            yield values(at * dims, count * dims).reshape(count, dims)
