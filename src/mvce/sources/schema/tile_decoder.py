"""From Arrow columns of any numeric type to tiles. Plain floats pass through untouched."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
import pyarrow as pa
from pyarrow import types

from mvce.base.arrays import Floats, as_stored, marks_as_nan
from mvce.base.errors import InputError
from mvce.base.io.arrow import column_at, decoded, to_arrow, to_float64, to_numpy
from mvce.numerics.linalg.kernel import Columns
from mvce.scan.dataset import tile_rows
from mvce.sources.schema.choice import EMPTY, LIST, UNEQUAL, Pick
from mvce.sources.schema.layout import Layout

_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
_READY = ("float32", "float64")


class TileDecoder:
    """Turns batches of one layout into tiles of the chosen coordinates."""

    def __init__(self, layout: Layout, picks: Sequence[Pick], sentinels: Sequence[float]) -> None:
        held = {
            field.name: field
            for field in layout
            if field.kind != EMPTY  # read as missing without decoding it
        }
        self.layout, self.picks = layout, tuple(picks)
        self.fields = [held[name] for name in {pick.column: 0 for pick in picks} if name in held]
        self.leaves = [field.leaf for field in self.fields]
        self._nested = any(field.within for field in self.fields)
        self.cells = sum({pick.column: pick.width for pick in picks}.values())  # decoded, a row
        self._flat = len(self.fields) == len(picks) and all(f.kind != LIST for f in self.fields)
        self._ready = self._flat and all(field.floats in _READY for field in self.fields)
        stored = [held[pick.column].floats if pick.column in held else "" for pick in picks]
        self._single = all(name == "float32" for name in stored)
        self._marks = [
            np.array([[as_stored(value, name or "float64")] for name in stored])
            for value in sentinels
        ]
        self._places: dict[str, list[int]] = {}
        for place, pick in enumerate(picks):
            self._places.setdefault(pick.column, []).append(place)

    def tiles(
        self, batch: pa.RecordBatch, label: str, constants: Mapping[str, float] = {}
    ) -> Iterator[Floats]:
        """Tiles of a batch of `fields`. Any other column is missing, or one of the `constants`."""
        if self._nested:
            names = [field.name for field in self.fields]
            batch = pa.RecordBatch.from_arrays([column_at(batch, name) for name in names], names)
        if self._ready:
            tiles = batch_tiles(batch)
        elif self._flat:
            columns = [_floats(column) for column in batch.columns]
            tiles = batch_tiles(pa.RecordBatch.from_arrays(columns, batch.schema.names))
        else:
            step = tile_rows(len(self.picks))
            parts = (batch.slice(at, step) for at in range(0, batch.num_rows, step))
            tiles = (self._assembled(part, label, constants) for part in parts)
        return (marks_as_nan(tile, self._marks) for tile in tiles) if self._marks else tiles

    def in_place(
        self, batch: pa.RecordBatch, label: str, constants: Mapping[str, float] = {}
    ) -> Iterable[Floats | Columns]:
        """`tiles`, or the batch itself if the kernel can read it as it is."""
        if self._ready and not (self._marks or self._nested) and batch.num_rows:
            return [Columns(batch)]
        return self.tiles(batch, label, constants)

    def _assembled(
        self, batch: pa.RecordBatch, label: str, constants: Mapping[str, float]
    ) -> Floats:
        tile = np.empty((len(self.picks), batch.num_rows), np.float32 if self._single else float)
        read = {field.name: (field, batch.column(j)) for j, field in enumerate(self.fields)}
        for name, places in self._places.items():
            if name not in read:
                tile[places] = constants.get(name, np.nan)
            elif read[name][0].kind != LIST:
                tile[places] = to_numpy(_floats(read[name][1]))
            else:
                width = self.picks[places[0]].width
                matrix = _matrix(read[name][1], width, name, label).T
                items = [self.picks[place].item or 0 for place in places]
                if items != list(range(width)):
                    matrix = matrix[items]
                if len(places) == len(tile):
                    return matrix
                tile[places] = matrix
        return tile


def list_width(columns: Iterable[pa.Array]) -> int:
    """The length of the lists in some arrays, as `Probe.width` gives it."""
    lengths: set[int] = set()
    for column in columns:
        found = to_numpy(_lengths(decoded(column)).drop_null())
        lengths.update((int(found.min()), int(found.max())) if len(found) else ())
        if len(lengths) > 1:
            return UNEQUAL
    return max(lengths, default=0)


def _floats(column: pa.Array) -> pa.Array:
    """A column as float32 or float64. Times become seconds, whatever unit they were stored in."""
    column = decoded(column)
    type_ = column.type
    if types.is_float64(type_) or types.is_float32(type_):
        return column
    if not types.is_temporal(type_):
        return to_float64(column)
    ticks = column.view(pa.int32() if type_.bit_width == 32 else pa.int64())
    values = to_numpy(to_float64(ticks))
    if types.is_date32(type_):
        return to_arrow(values * 86400)
    return to_arrow(values / _PER_SECOND[getattr(type_, "unit", "ms")])


def _lengths(column: pa.Array) -> pa.Array:
    import pyarrow.compute as pc

    return pc.list_value_length(column)


def _matrix(column: pa.Array, width: int, name: str, label: str) -> Floats:
    """Lists as rows × width. A null list is a row of NaN."""
    column = decoded(column)
    lengths = to_numpy(_lengths(column))
    present = ~np.isnan(lengths)
    if (odd := present & (lengths != width)).any():
        raise InputError(
            f"The lists in the column {name!r} of {label} differ in length: {width} and "
            f"{int(lengths[odd][0])}. Leave the column out with --exclude, or mend the data."
        )
    values = to_numpy(_floats(column.flatten())).reshape(-1, width)
    if present.all():
        return values
    matrix = np.full((len(column), width), np.nan, values.dtype)
    matrix[present] = values
    return matrix


def batch_tiles(batch: pa.RecordBatch) -> Iterator[Floats]:
    """Tiles of a batch whose columns are all float32 or float64. A null becomes NaN."""
    step = tile_rows(batch.num_columns)
    for at in range(0, batch.num_rows, step):
        part = batch if batch.num_rows <= step else batch.slice(at, step)
        yield np.asarray(Columns(part))
