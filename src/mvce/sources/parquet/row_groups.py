"""From Arrow batches and Parquet row groups to tiles: the hot path of every file source."""

import tempfile
from collections.abc import Iterable, Iterator, Sequence
from itertools import starmap
from typing import IO

import pyarrow as pa
import pyarrow.parquet as pq

from mvce.scan.budget import COLUMN_BYTES, HELD_BYTES
from mvce.scan.dataset import tile_rows

READ_BUFFER = 2**14  # open local files with this, so that a column chunk is read page by page
_FEW = 8  # columns
_THREADED_BYTES = 10**8  # a row group this large is read by itself, so its columns share the cores
_BATCH_ROWS = 40_000  # with fewer, the cost of each column in each batch shows


def row_group_batches(
    file: pq.ParquetFile, group: int, leaves: Sequence[int], budget: int, head: int | None
) -> Iterator[pa.RecordBatch]:
    """Decode some leaf columns of a row group, or of its first `head` rows, within a budget.

    Where the budget has no room for all columns' readers at once, a few are decoded at a time.
    They wait for the rest in memory, or in a temporary file if that has no room either.
    """
    rows, width = file.metadata.row_group(group).num_rows, len(leaves)
    wanted = min(rows, head or rows)
    quickest = max(4 * tile_rows(width), _BATCH_ROWS)
    size = max(1, min(wanted, quickest, budget // (128 * width)))

    def stream(columns: Sequence[int]) -> Iterator[pa.RecordBatch]:
        # Each of Arrow's threads keeps memory of its own, for which a small budget has no room.
        left, threads = wanted, min(8 * wanted * len(columns), budget) > _THREADED_BYTES
        for batch in file.reader.iter_batches(size, [group], columns, threads):
            yield batch.slice(0, left) if batch.num_rows > left else batch
            if (left := left - batch.num_rows) <= 0:
                return

    few = _FEW
    if (file.metadata.created_by or "").startswith("DuckDB"):
        # It writes a column as one page of up to 100 MB, which a reader holds twice.
        chunks = map(file.metadata.row_group(group).column, leaves)
        if 2 * sum(chunk.total_uncompressed_size for chunk in chunks) > max(
            budget, _THREADED_BYTES
        ):
            few = 1
    streams_fit = width * (min(COLUMN_BYTES, 24 * rows) + 16 * size) <= budget
    if width <= few or (few > 1 and streams_fit):
        yield from stream(leaves)
        return
    streams = (stream(leaves[at : at + few]) for at in range(0, width, few))
    if HELD_BYTES * wanted * width <= budget:
        size = wanted
        yield from map(_side_by_side, zip(*map(list, streams), strict=True))
        return
    with tempfile.TemporaryFile() as spill:
        spilled = [_spilled(batches, spill) for batches in streams]
        yield from map(_side_by_side, zip(*spilled, strict=True))


def _side_by_side(parts: Sequence[pa.RecordBatch]) -> pa.RecordBatch:
    columns = [column for part in parts for column in part.columns]
    return pa.RecordBatch.from_arrays(columns, [n for part in parts for n in part.schema.names])


def _spilled(batches: Iterable[pa.RecordBatch], spill: IO[bytes]) -> Iterator[pa.RecordBatch]:
    """Write some batches at the end of a file now, and read them back when they are asked for."""
    places = []
    for batch in batches:
        start = spill.tell()
        with pa.ipc.new_stream(spill, batch.schema) as writer:
            writer.write_batch(batch)
        places.append((start, spill.tell() - start))

    def read(start: int, length: int) -> pa.RecordBatch:
        spill.seek(start)
        return pa.ipc.open_stream(spill.read(length)).read_next_batch()

    return starmap(read, places)
