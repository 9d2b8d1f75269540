"""Writing small sources, and reading back what a dataset makes of them."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from mvce.base.errors import InputError
from mvce.base.options import Options
from mvce.sources.opening import open_dataset


def write(path, columns, **settings):
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table(columns), path, **settings)
    return path


def opened(data, staging=None, earlier=(), **options):
    return open_dataset(data, Options(**options), staging, earlier)


def values(dataset, budget=2**26):
    """Every row, through the same calls as a scan."""
    blocks = range(len(dataset.blocks))
    tiles = [tile for block in blocks for tile in dataset.read(block, budget)]
    assert all(tile.dtype in (np.float32, np.float64) for tile in tiles)
    rows = np.hstack(tiles).T.astype(float)
    assert rows.shape == (dataset.rows, len(dataset.columns))
    return rows


def holds(dataset, **columns):
    """The dataset has exactly these columns, in this order, with these values."""
    assert dataset.columns == tuple(columns)
    np.testing.assert_array_equal(values(dataset).T, np.array(list(columns.values()), float))


def places(dataset):
    return dataset.locate(np.arange(dataset.rows))


def keys(dataset):
    return [block.key for block in dataset.blocks]


def refusal(data, **options):
    """The message with which opening or reading some data fails."""
    with pytest.raises(InputError) as caught:
        values(opened(data, **options))
    return str(caught.value)
