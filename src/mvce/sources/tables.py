"""Polars, pandas and Arrow tables in memory as a dataset. They are never changed."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from mvce.arrays import Floats, Ints
from mvce.errors import InputError
from mvce.options import Options
from mvce.scan.dataset import Block, Dataset, tile_rows
from mvce.sources.choice import Pick, choose, sentinels
from mvce.sources.decoding import Decoder, blank, list_width, to_arrow
from mvce.sources.layout import index_columns, layout_of
from mvce.sources.matrices import column_names
from mvce.sources.survey import kinds_of, require_distinct

LABEL = "The table"
_BLOCK_TILES = 2


class TableDataset(Dataset):
    """The chosen columns of an Arrow table, converted a tile at a time."""

    def __init__(
        self, table: pa.Table, options: Options, index: Sequence[str] = (), label: str = LABEL
    ) -> None:
        self.label, self.table = label, table
        if not table.num_rows:
            raise InputError(f"{label} has no rows. Pass at least one.")
        self._kept: Ints | None = None
        if options.where is not None:
            from mvce.sources.where import Where

            self._kept = Where(options.where).rows_of(table, label)
            if not len(self._kept):
                raise InputError(f"{label} has no rows for which --where holds: {options.where}")
        self._count = table.num_rows if self._kept is None else len(self._kept)
        self._layout = layout_of(table.schema, [*index, *index_columns(table.schema)])
        self._sentinels = sentinels(options)
        choice = choose(kinds_of([self._layout]), self, options, label)
        require_distinct(self._layout, choice, label)
        self.columns, self.left_out = choice.names, choice.left_out
        self._decoder = Decoder(self._layout, choice.picks, self._sentinels)
        self._chosen = self._select([field.name for field in self._decoder.fields])
        step = _BLOCK_TILES * tile_rows(len(self.columns))
        self.blocks = [Block(at, min(step, self._count - at)) for at in range(0, self._count, step)]

    def read(self, block: int, budget: int, head: int | None = None) -> Iterator[Floats]:
        start, rows, _ = self.blocks[block]
        for batch in self._batches(self._chosen, start, min(rows, head or rows)):
            yield from self._decoder.tiles(batch, self.label)

    def locate(self, ids: Ints) -> list[tuple[str | None, int]]:
        return super().locate(self.positions(ids))

    def positions(self, ids: Ints) -> Ints:
        """Where some rows stand in the table, before --where."""
        return ids if self._kept is None else self._kept[ids]

    def width(self, column: str) -> int:
        return list_width(batch.column(0) for batch in self._all(self._select([column])))

    def empty(self, picks: Sequence[Pick]) -> set[str]:
        def unseen(picks: Sequence[Pick], batches: Iterator[pa.RecordBatch]) -> list[Pick]:
            decoder, seen = (
                Decoder(self._layout, picks, self._sentinels),
                np.zeros(len(picks), bool),
            )
            for tile in (tile for batch in batches for tile in decoder.tiles(batch, self.label)):
                if (seen := seen | np.isfinite(tile).any(axis=1)).all():
                    break
            return [pick for pick, has in zip(picks, seen, strict=True) if not has]

        names = self.table.column_names
        picks = [pick for pick in picks if names.count(pick.column) == 1]
        if picks:
            picks = unseen(picks, self._batches(self._select([p.column for p in picks]), 0, 64))
        if picks:
            picks = unseen(picks, self._all(self._select([pick.column for pick in picks])))
        return {pick.column for pick in picks}

    def _select(self, names: Sequence[str]) -> pa.Table:
        places = {name: place for place, name in enumerate(self.table.column_names)}
        return self.table.select([places[name] for name in names])

    def _all(self, table: pa.Table) -> Iterator[pa.RecordBatch]:
        step = tile_rows(table.num_columns)
        for at in range(0, self._count, step):
            yield from self._batches(table, at, step)

    def _batches(self, table: pa.Table, start: int, rows: int) -> Iterator[pa.RecordBatch]:
        rows = min(rows, self._count - start)
        if not table.num_columns:
            yield blank(rows)
        elif self._kept is None:
            yield from table.slice(start, rows).to_batches()
        else:
            # Taking from a table joins its chunks first, so each batch is taken from alone.
            kept = self._kept[start : start + rows]
            at = int(kept[0])
            for batch in table.slice(at, kept[-1] + 1 - at).to_batches():
                first, last = np.searchsorted(kept, [at, at + batch.num_rows])
                yield batch.take(to_arrow(kept[first:last] - at))
                at += batch.num_rows


def open_table(data: Any, library: str, options: Options) -> Dataset:
    """The dataset of a table, a series, a dict of columns, or an array with named fields."""
    try:
        if library == "pandas":
            table, index = _from_pandas(data.to_frame() if data.ndim == 1 else data)
            return TableDataset(table, options, index)
        if library == "polars":
            table = _from_polars(data)
        elif isinstance(data, pa.Array | pa.ChunkedArray):
            table = pa.table([data], column_names(1))
        elif isinstance(data, np.ndarray):
            table = from_numpy(data)
        elif isinstance(data, Mapping):
            table = pa.table({str(name): column for name, column in data.items()})
        else:
            table = pa.table(data)
    except (pa.ArrowInvalid, pa.ArrowTypeError, pa.ArrowNotImplementedError, TypeError) as why:
        raise InputError(f"Cannot read the data as a table: {why}. Check its columns.") from None
    return TableDataset(table, options)


def from_numpy(array: np.ndarray) -> pa.Table:
    """A matrix, or a vector of records, as a table."""

    def column(values: np.ndarray) -> pa.Array:
        if values.ndim > 1:
            return pa.FixedSizeListArray.from_arrays(column(values.ravel()), values[0].size)
        if values.dtype.kind not in "fiub":
            return pa.array(values)
        return to_arrow(values.astype(np.float64) if values.dtype.itemsize > 8 else values)

    if names := array.dtype.names:
        return pa.Table.from_arrays([column(array[name]) for name in names], list(names))
    return pa.Table.from_arrays(list(map(column, array.T)), column_names(array.shape[1]))


def plain_polars(frame: Any) -> Any:
    """An eager or lazy frame without the types that Arrow lacks."""
    import polars as pl

    wide = pl.selectors.by_dtype(pl.Int128, pl.UInt128).cast(pl.Float64)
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
        return from_numpy(series.to_numpy()[:, None]).column(0)
    try:
        return pa.array(series, from_pandas=True)
    except (pa.ArrowException, OverflowError):
        values = series.dropna()
    numbers = values.map(lambda value: hasattr(value, "__float__") and np.ndim(value) == 0)
    if numbers.all():
        return to_arrow(series.to_numpy(np.float64, na_value=np.nan))
    return pa.array(series.map(str, na_action="ignore"), pa.string(), from_pandas=True)
