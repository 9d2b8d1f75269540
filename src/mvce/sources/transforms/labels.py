"""Label columns beside the coordinates: in a scan, for chosen rows, and as the keys of groups."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mvce.base.arrays import Floats, Ints
from mvce.base.io.arrow import concatenated, picked, takeable_schema, text_array, to_arrow, to_numpy
from mvce.base.keys import Key, Value, json_value, tidy
from mvce.base.threads import cores, ordered_map
from mvce.scan.dataset import Dataset, Wrapper
from mvce.scan.scanner import Tile

LABEL_BYTES = 2**25  # that one reader of labels may hold


class _LabelledTile(np.ndarray):
    labels: pa.Table


class Labelled(Wrapper):
    """Another dataset, whose tiles carry some of its labels to a job: see `labels_in`."""

    def __init__(self, whole: Dataset, names: Sequence[str]) -> None:
        super().__init__(whole)
        self.names = list(names)

    def alters(self, block: int) -> bool:
        return True

    def read(self, block: int, budget: int, head: int | None = None) -> Iterator[Floats]:
        batches = self.whole.read_labels(block, self.names, budget // 4, head)
        waiting: list[pa.RecordBatch] = []
        for values in self.whole.read(block, budget * 3 // 4, head):
            rows = values.shape[1]
            while sum(map(len, waiting)) < rows:
                waiting.append(next(batches))
            table = pa.Table.from_batches(waiting)
            tile = values.view(_LabelledTile)
            tile.labels, waiting = table.slice(0, rows), table.slice(rows).to_batches()
            yield tile


def labels_in(tile: Tile) -> pa.Table:
    """The labels of a tile of a `Labelled` dataset."""
    return cast(_LabelledTile, tile.data).labels


def labels_at(dataset: Dataset, names: Sequence[str], ids: Ints) -> pa.Table:
    """The labels of some rows, in the order given. It reads those columns of their blocks."""
    some = np.asarray(ids if len(ids) else [0])  # one row gives the schema
    order = np.argsort(some, kind="stable")
    starts = dataset.starts
    parts = np.split(some[order], np.searchsorted(some[order], starts[1:]))

    def of_block(block: int) -> pa.Table:
        rows = parts[block] - starts[block]

        def numbered() -> Iterator[tuple[int, pa.RecordBatch]]:
            at = 0
            for batch in dataset.read_labels(block, names, LABEL_BYTES, int(rows[-1]) + 1):
                yield at, batch
                at += len(batch)

        return picked(numbered(), rows)

    blocks = [block for block, part in enumerate(parts) if len(part)]
    tables = list(ordered_map(of_block, blocks, min(cores(), len(blocks))))
    return concatenated(tables).take(to_arrow(np.argsort(order))).slice(0, len(ids))


def json_values(column: pa.Array | pa.ChunkedArray, *, as_written: bool = False) -> list[Value]:
    """A column's values as JSON holds them. Times are in UTC, to the microsecond.

    Args:
        as_written: whether to leave text as it is. Otherwise it is made `tidy`.
    """
    type_ = column.type
    if pa.types.is_timestamp(type_):
        column = column.cast(pa.timestamp("us"), safe=False)
    elif pa.types.is_time64(type_) or pa.types.is_duration(type_):
        to = pa.time64("us") if pa.types.is_time64(type_) else pa.duration("us")
        column = column.cast(to, safe=False)
    elif pa.types.is_float32(type_):  # so that 0.1 is one key in either precision
        column = column.cast(pa.string()).cast(pa.float64())
    try:
        values: list[Any] = column.to_pylist()
    except (OverflowError, ValueError):  # a year that Python cannot hold
        values = column.cast(pa.string()).to_pylist()
    if pa.types.is_integer(type_):
        return values
    if type_ not in (pa.string(), pa.large_string()):
        values = list(map(json_value, values))
    return values if as_written else list(map(tidy, values))


def json_rows(table: pa.Table) -> list[dict[str, Value]]:
    """A table of labels, a dict for each row."""
    rows = zip(*map(json_values, table.columns), strict=True)
    return [dict(zip(table.column_names, row, strict=True)) for row in rows]


def respelled(column: pa.Array, spellings: Mapping[str, str]) -> pa.Array:
    """A column of keys, with the spelling that stands for each that files spell in several ways."""
    if not spellings:
        return column
    text = pc.utf8_trim_whitespace(column.cast(pa.large_string()))
    places = pc.index_in(text, text_array(list(spellings)))
    return pc.coalesce(text_array(list(spellings.values())).take(places), text)


def keys_in(table: pa.Table, *, as_written: bool = False) -> tuple[list[Key], Ints]:
    """The keys in a table, by `json_values`, and each row's place among them."""
    table = table.cast(takeable_schema(table.schema))
    keys: list[Key] = []
    codes = np.zeros(0, np.int64)
    for column in table.columns:
        encoded = _encoded(column.combine_chunks())
        values = json_values(encoded.dictionary, as_written=as_written)
        places = to_numpy(encoded.indices)
        if len(distinct := dict.fromkeys(values)) < len(values):  # as NaN and null are both null
            numbers = {value: number for number, value in enumerate(distinct)}
            values, places = list(distinct), np.array([numbers[v] for v in values])[places]
        if not keys:
            keys, codes = list(zip(values)), places
            continue
        pairs = _encoded(to_arrow(codes.astype(np.int64) * len(values) + places))
        before, last = (p.tolist() for p in np.divmod(to_numpy(pairs.dictionary), len(values)))
        keys = [(*keys[i], values[j]) for i, j in zip(before, last, strict=True)]
        codes = to_numpy(pairs.indices)
    return keys, codes.astype(np.int64)


def _encoded(column: pa.Array) -> pa.DictionaryArray:
    if pa.types.is_null(column.type):
        column = column.cast(pa.int8())
    elif pa.types.is_float16(column.type):
        column = column.cast(pa.float32())
    return pc.dictionary_encode(column, null_encoding="encode")
