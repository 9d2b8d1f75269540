"""A table in memory as a dataset. It is never changed."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from mvce.arrays import Floats, Ints
from mvce.errors import InputError
from mvce.options import Options
from mvce.scan.dataset import Block, Dataset, tile_rows
from mvce.sources.arrow import blank, take_rows
from mvce.sources.choice import Pick, choose, sentinels
from mvce.sources.decoding import Decoder, list_width
from mvce.sources.layout import index_columns, layout_of
from mvce.sources.survey import kinds_of, require_distinct

LABEL = "The table"
_BLOCK_TILES = 2


class TableDataset(Dataset):
    """The chosen columns of an Arrow table, converted a tile at a time.

    `index` names the columns that hold a pandas index. `nan_is_null` is for --where, on tables
    from pandas and NumPy, which have no other way to say that a number is missing.
    """

    def __init__(
        self,
        table: pa.Table,
        options: Options,
        index: Sequence[str] = (),
        nan_is_null: bool = False,
        label: str = LABEL,
    ) -> None:
        self.label, self.table = label, table
        if not table.num_rows:
            raise InputError(f"{label} has no rows. Pass at least one.")
        self._kept: Ints | None = None
        if options.where is not None:
            from mvce.sources.where import Where

            self._kept = Where(options, nan_is_null).rows_of(table, label)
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
            decoder = Decoder(self._layout, picks, self._sentinels)
            seen = np.zeros(len(picks), bool)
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
                yield take_rows(batch, kept[first:last] - at)
                at += batch.num_rows
