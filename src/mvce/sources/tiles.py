"""From Arrow batches and Parquet row groups to tiles: the hot path of every file source."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mvce.arrays import Floats
from mvce.scan.dataset import tile_rows

READ_BUFFER = 2**14  # open local files with this, so that a column chunk is read page by page
_BATCH_ROWS = 40_000  # with fewer, the cost of each column in each batch shows


def row_group_batches(
    file: pq.ParquetFile, group: int, leaves: Sequence[int], budget: int, head: int | None
) -> Iterator[pa.RecordBatch]:
    """Decode some leaf columns of a row group, or of its first `head` rows, within a budget."""
    rows = file.metadata.row_group(group).num_rows
    wanted = min(rows, head or rows)
    quickest = max(4 * tile_rows(len(leaves)), _BATCH_ROWS)
    size = max(1, min(wanted, quickest, budget // (32 * len(leaves))))
    for batch in file.reader.iter_batches(size, [group], column_indices=leaves, use_threads=False):
        yield batch.slice(0, wanted) if batch.num_rows > wanted else batch
        wanted -= batch.num_rows
        if wanted <= 0:
            return


def batch_tiles(batch: pa.RecordBatch) -> Iterator[Floats]:
    """Tiles of a batch whose columns are all float32 or float64. A null becomes NaN."""
    step = tile_rows(batch.num_columns)
    for at in range(0, batch.num_rows, step):
        part = batch if batch.num_rows <= step else batch.slice(at, step)
        yield np.asarray(part.to_tensor(null_to_nan=True, row_major=False)).T
