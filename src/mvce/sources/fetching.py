"""Whole source rows, with all their columns, by row id."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from mvce.arrays import Ints
from mvce.scan.dataset import Dataset
from mvce.sources.arrow import picked, to_arrow
from mvce.sources.choice import EMPTY, NUMBER
from mvce.sources.files import FileDataset
from mvce.sources.frames import from_numpy
from mvce.sources.layout import kind_of
from mvce.sources.lazy import LazyDataset
from mvce.sources.matrices import MatrixDataset
from mvce.sources.parquet import take
from mvce.sources.partitions import with_keys
from mvce.sources.tables import TableDataset


def fetch(dataset: Dataset, ids: Ints) -> pa.Table:
    """See `mvce.sources.fetch_rows`."""
    ids = np.asarray(ids, np.int64)
    if not len(ids):
        return fetch(dataset, np.zeros(1, np.int64)).slice(0, 0)
    if isinstance(dataset, LazyDataset):
        return _from_files(dataset.copy, ids)
    if isinstance(dataset, FileDataset):
        return _from_files(dataset, ids)
    if isinstance(dataset, TableDataset):
        batches = dataset.table.to_batches()
        starts = np.cumsum([0, *(batch.num_rows for batch in batches)]).tolist()
        return picked(zip(starts, batches, strict=False), dataset.positions(ids))
    if isinstance(dataset, MatrixDataset):
        return from_numpy(dataset.matrix[ids])
    raise TypeError(f"fetch_rows needs a dataset from open_dataset, not {type(dataset).__name__}")


def _from_files(dataset: FileDataset, ids: Ints) -> pa.Table:
    files, rows = dataset.source_rows(ids)
    order = np.argsort(files, kind="stable")
    parts = []
    for places in np.split(order, np.flatnonzero(np.diff(files[order])) + 1):
        file = dataset.files[files[places[0]]]
        with dataset.footers.open(file, whole=True) as opened:
            part = take(opened, rows[places])
        parts.append(with_keys(part, file.partition, dataset.key_types))
    return _joined(parts).take(to_arrow(np.argsort(order)))


def _joined(parts: Sequence[pa.Table]) -> pa.Table:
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
    if all(kind_of(column.type) in (NUMBER, EMPTY) for column in columns):
        return pa.chunked_array([c.cast(pa.float64(), safe=False) for c in columns], pa.float64())
    values = (value for column in columns for value in column.to_pylist())
    return pa.chunked_array([[value if value is None else str(value) for value in values]], "str")
