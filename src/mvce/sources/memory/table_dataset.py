"""A table in memory as a dataset. It is never changed."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from mvce.base.arrays import Floats, Ints
from mvce.base.errors import InputError
from mvce.base.io.arrow import blank, column_at, decoded, picked, take_rows
from mvce.base.options import Options, sentinels
from mvce.scan.dataset import Dataset, memory_blocks, tile_rows
from mvce.sources.long_table import long_table
from mvce.sources.schema.choice import NO_LABELS, Labels, Pick, choose
from mvce.sources.schema.layout import (
    index_columns,
    kinds_of,
    layout_of,
    require_distinct,
    structs_of,
)
from mvce.sources.schema.tile_decoder import TileDecoder, list_width
from mvce.sources.transforms.clock import clock_for, settle_dates
from mvce.sources.transforms.filter import RawDataset

if TYPE_CHECKING:
    from mvce.sources.transforms.where import Where

LABEL = "The table"


@dataclass
class RawTable(RawDataset):
    """An Arrow table, or some of its rows."""

    table: pa.Table
    options: Options
    labels: Labels = NO_LABELS
    index: Sequence[str] = ()  # the columns that hold a pandas index
    nan_is_null: bool = False
    label: str = LABEL
    kept: Ints | None = None
    notation: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not self.table.num_rows:
            raise InputError(f"{self.label} has no rows. Pass at least one.")
        self.rows = self.table.num_rows if self.kept is None else len(self.kept)

    def surveyed(self, kept: Mapping[str, Any]) -> "RawTable":
        """The table with the notation of its dates. `kept` is that of an earlier result."""
        names = self.options.time_columns
        columns = [column_at(self.table, name) for name in names]
        if not names or any(column is None for column in columns):
            return self
        shown = clock_for(self.options).orders_in(pa.table(columns, names).to_batches(2**14))
        return replace(self, notation=settle_dates([shown], self.options, kept))

    def keep(self, where: "Where") -> "RawTable":
        kept = where.rows_of(self.table, self.label)
        return replace(self, kept=kept if self.kept is None else np.intersect1d(kept, self.kept))

    def coordinates(self) -> "TableDataset":
        return TableDataset(self)


class TableDataset(Dataset):
    """The chosen columns of an Arrow table, converted a tile at a time."""

    def __init__(self, raw: RawTable) -> None:
        self.label, self.table, self._kept, self._count = raw.label, raw.table, raw.kept, raw.rows
        options, label, schema = raw.options, raw.label, raw.table.schema
        self._layout = layout_of(schema, [*raw.index, *index_columns(schema)])
        self._sentinels, self.rows_dropped = sentinels(options), raw.rows_dropped
        within = structs_of([self._layout])
        choice = choose(kinds_of([self._layout]), self, options, label, raw.labels, within)
        require_distinct(self._layout, choice, label)
        self.columns, self.left_out = choice.names, choice.left_out
        facts = {"kinds": choice.kinds, "notation": raw.notation}
        self.origin = {name: fact for name, fact in facts.items() if fact}
        self._decoder = TileDecoder(self._layout, choice.picks, self._sentinels)
        self._chosen = self._select([each.name for each in self._decoder.fields])
        self.blocks = memory_blocks(self._count, len(self.columns))
        self.origin = {**self.origin, **long_table(self)}

    def read(self, block: int, budget: int, head: int | None = None) -> Iterator[Floats]:
        start, rows, _ = self.blocks[block]
        for batch in self._batches(self._chosen, start, min(rows, head or rows)):
            yield from self._decoder.tiles(batch, self.label)

    def read_labels(
        self, block: int, names: Sequence[str], budget: int, head: int | None = None
    ) -> Iterator[pa.RecordBatch]:
        start, rows, _ = self.blocks[block]
        held = [name for name in names if any(each.name == name for each in self._layout)]
        for batch in self._batches(self._select(held), start, min(rows, head or rows)):
            columns = [decoded(batch[n]) if n in held else pa.nulls(len(batch)) for n in names]
            yield pa.RecordBatch.from_arrays(columns, list(names))

    def locate(self, ids: Ints) -> list[tuple[str | None, int]]:
        return super().locate(self.positions(ids))

    def fetch(self, ids: Ints) -> pa.Table:
        batches = self.table.to_batches()
        starts = np.cumsum([0, *map(len, batches)]).tolist()
        some = self.positions(np.asarray(ids if len(ids) else [0]))  # one row gives the schema
        return picked(zip(starts, batches, strict=False), some).slice(0, len(ids))

    def positions(self, ids: Ints) -> Ints:
        """Where some rows stand in the table, before --where."""
        return ids if self._kept is None else self._kept[ids]

    def width(self, column: str) -> int:
        return list_width(batch.column(0) for batch in self._all(self._select([column])))

    def empty(self, picks: Sequence[Pick]) -> set[str]:
        def unseen(picks: Sequence[Pick], batches: Iterator[pa.RecordBatch]) -> list[Pick]:
            decoder = TileDecoder(self._layout, picks, self._sentinels)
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
        if all(name in places for name in names):
            return self.table.select([places[name] for name in names])
        return pa.table([column_at(self.table, name) for name in names], list(names))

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
