"""Parquet files as a dataset: a block is a row group, or a run of small ones."""

import copy
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa

from mvce.base.arrays import Floats, Ints
from mvce.base.io.arrow import blank, column_at, concatenated, decoded, to_arrow, to_numpy
from mvce.numerics.linalg.kernel import Columns
from mvce.scan.dataset import Block, Dataset, tile_rows
from mvce.sources.manifest import SourceFile, digest
from mvce.sources.parquet.reader import Footers, Opened, damaged, fetching, take
from mvce.sources.parquet.row_groups import row_group_batches
from mvce.sources.schema.choice import Choice
from mvce.sources.schema.layout import Layout
from mvce.sources.schema.partitions import as_number, typed, with_keys
from mvce.sources.schema.tile_decoder import TileDecoder
from mvce.sources.storage import Storage, changed, is_remote, storage_for
from mvce.sources.transforms.labels import respelled

T = TypeVar("T")


class Place(NamedTuple):
    """Where a block lies."""

    file: int
    groups: range
    offset: int  # of its first row in the file that is scanned


class FileDataset(Dataset):
    """The chosen columns of some files, as they were listed."""

    roots: Sequence[str] = ()  # folders whose listing gives many stamps at once
    scratch: object = None  # keeps temporary copies on disk for as long as the dataset lives

    def __init__(
        self,
        files: Sequence[SourceFile],
        layouts: Mapping[str, Layout],
        choice: Choice,
        sentinels: Sequence[float],
        key_types: Mapping[str, str],
        footers: Footers,
        labels: Collection[str] = (),
        spellings: Mapping[str, Mapping[str, str]] = {},
        labelling: Callable[[SourceFile], Sequence[object]] = lambda file: (),
    ) -> None:
        """`labelling` gives whatever else decides the meaning of a file's labels."""
        self._spellings = spellings
        self.files = tuple(files)
        self.columns, self.left_out = choice.names, choice.left_out
        self.origin = {"kinds": choice.kinds} if choice.kinds else {}
        self.key_types = key_types
        self.footers = footers
        self.remote = any(is_remote(file.parquet) for file in files)
        self._keys = [pick.column for pick in choice.picks if pick.column in key_types]
        self._decoders = {
            name: TileDecoder(layouts[name], choice.picks, sentinels)
            for name in {file.layout for file in files if file.rows}
        }
        self._reading = digest(self.columns, sorted(sentinels))
        blocks, places, start = [], [], 0
        for index, file in enumerate(files):
            named = [typed(file.partition.get(k), key_types[k]) for k in labels if k in key_types]
            named += labelling(file)
            values = digest(file.content, self._reading, self._constants(file), *named)
            for groups, offset, rows in _runs(file.groups, tile_rows(len(self.columns))):
                blocks.append(Block(start, rows, f"{values}-{offset}" if file.content else ""))
                places.append(Place(index, groups, offset))
                start += rows
        self.blocks = blocks
        self._places: Sequence[Place] = places

    @cached_property
    def fingerprint(self) -> str:
        """A digest of the values, the paths and the columns. It means something with `staging`."""
        files = [(file.path, file.content or file.stamp, file.rows) for file in self.files]
        return digest(files, self._reading, [self._constants(file) for file in self.files])

    def read(self, block: int, budget: int, head: int | None = None) -> Iterator[Floats]:
        return self._decoded(TileDecoder.tiles, block, budget, head)

    def read_in_place(
        self, block: int, budget: int, head: int | None = None
    ) -> Iterator[Floats | Columns]:
        return self._decoded(TileDecoder.in_place, block, budget, head)

    def _decoded(
        self, decode: Callable[..., Iterable[T]], block: int, budget: int, head: int | None
    ) -> Iterator[T]:
        place = self._places[block]
        file = self.files[place.file]
        decoder, constants = self._decoders[file.layout], self._constants(file)
        rows = self.blocks[block].rows
        left = wanted = min(rows, head or rows)
        with self.footers.open(file) as opened:
            for batch in _batches(
                opened, file, place.groups, decoder.leaves, budget, wanted, decoder.cells
            ):
                yield from decode(
                    decoder,
                    batch.slice(0, left) if batch.num_rows > left else batch,
                    file.path,
                    constants,
                )
                if (left := left - batch.num_rows) <= 0:
                    return
            raise damaged(file.path, f"{left:,} rows that its footer lists are not there")

    def read_labels(
        self, block: int, names: Sequence[str], budget: int, head: int | None = None
    ) -> Iterator[pa.RecordBatch]:
        place, rows = self._places[block], self.blocks[block].rows
        file, left = self.files[place.file], min(rows, head or rows)
        fields = self._decoders[file.layout].layout
        held = {field.name: field.leaf for field in fields if field.name in names}
        types = {name: self.key_types.get(name, "null") for name in names if name not in held}
        with self.footers.open(file) as opened:
            for batch in _batches(opened, file, place.groups, [*held.values()], budget, left):
                batch = with_keys(batch.slice(0, left), file.partition, types)
                columns = [
                    respelled(decoded(column_at(batch, name)), self._spellings.get(name, {}))
                    for name in names
                ]
                yield pa.RecordBatch.from_arrays(columns, list(names))
                if (left := left - batch.num_rows) <= 0:
                    return

    def locate(self, ids: Ints) -> list[tuple[str | None, int]]:
        files, rows = self.source_rows(ids)
        return [(self.files[f].path, r) for f, r in zip(files.tolist(), rows.tolist(), strict=True)]

    def fetch(self, ids: Ints) -> pa.Table:
        files, rows = self.source_rows(np.asarray(ids if len(ids) else [0]))  # one gives the schema
        order, parts = np.argsort(files, kind="stable"), []
        for places in np.split(order, np.flatnonzero(np.diff(files[order])) + 1):
            file = self.files[files[places[0]]]
            with self.footers.open(file, whole=True) as opened:
                parts.append(with_keys(take(opened, rows[places]), file.partition, self.key_types))
        return concatenated(parts).take(to_arrow(np.argsort(order))).slice(0, len(ids))

    def source_rows(self, ids: Ints) -> tuple[Ints, Ints]:
        """For each row id, the index of its file, and the row's number in the source."""
        ids = np.asarray(ids, np.int64)
        starts = np.cumsum([0, *(file.rows for file in self.files)])
        files = np.searchsorted(starts, ids, side="right") - 1
        rows = ids - starts[files]
        for index in np.unique(files).tolist():
            if (file := self.files[index]).filtered:
                with self.footers.open(file) as opened:
                    numbers = take(opened, rows[files == index], [opened.metadata.num_columns - 1])
                rows[files == index] = to_numpy(numbers.column(0).combine_chunks())
            if overlay := self.footers.overlays.get(file.path):
                rows[files == index] = overlay.in_file(rows[files == index])
        return files, rows

    def check_unchanged(self) -> None:
        storages: dict[bool, Storage] = {}
        for file in self.files:
            if (remote := is_remote(file.path)) not in storages:
                storages[remote] = storage_for(file.path)
                for root in self.roots:
                    if remote and is_remote(root):
                        storages[remote].children(root)
            entry = storages[remote].entry(file.path)
            if entry is None or entry.stamp != file.stamp:
                raise changed(file.path)

    def shard(self, blocks: Iterable[int]) -> "FileDataset":
        """A small copy for a worker, which can read these blocks alone, by the same indexes."""
        wanted = list(blocks)
        used = sorted({self._places[block].file for block in wanted})
        number = {index: new for new, index in enumerate(used)}
        places = {b: self._places[b]._replace(file=number[self._places[b].file]) for b in wanted}
        last = [len(self.blocks) - 1] if self.blocks else []  # it gives the number of rows
        shard = copy.copy(self)
        shard.files = tuple(self.files[index] for index in used)
        shard.blocks = _Some({b: self.blocks[b] for b in (*wanted, *last)}, len(self.blocks))
        shard._places = _Some(places, len(self.blocks))
        shard._decoders = {file.layout: self._decoders[file.layout] for file in shard.files}
        overlays = self.footers.overlays
        shard.footers = Footers({f.path: overlays[f.path] for f in shard.files if f.overlay})
        shard.origin, shard.roots = {}, ()
        return shard

    def _constants(self, file: SourceFile) -> dict[str, float]:
        """The partition keys among the coordinates, unless the file holds them as columns."""
        if not self._keys or not file.rows:
            return {}
        held = {field.name for field in self._decoders[file.layout].fields}
        return {
            key: as_number(file.partition.get(key), self.key_types[key])
            for key in self._keys
            if key not in held
        }


class _Some(Sequence[Any]):
    """A long sequence of which only some items are known."""

    def __init__(self, items: Mapping[int, Any], length: int) -> None:
        self._items, self._length = items, length

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, index: Any) -> Any:
        return self._items[index + self._length if index < 0 else index]


def _runs(groups: Sequence[int], enough: int) -> Iterator[tuple[range, int, int]]:
    """Runs of row groups, each with its first row and its rows. Small groups share one."""
    first = offset = rows = 0
    for group, size in enumerate(groups):
        if rows and rows + size > enough:
            yield range(first, group), offset, rows
            offset, rows = offset + rows, 0
        if not rows:
            first = group
        rows += size
    if rows:
        yield range(first, len(groups)), offset, rows


def _batches(
    opened: Opened,
    file: SourceFile,
    groups: range,
    leaves: Sequence[int],
    budget: int,
    rows: int,
    cells: int = 0,
) -> Iterator[pa.RecordBatch]:
    if not leaves:  # every coordinate is a partition key, or missing from this file
        return iter([blank(rows)])
    opened = fetching(opened, file.parquet, groups, leaves, budget)
    budget = budget * len(leaves) // (cells or len(leaves))  # a leaf of lists has many values a row
    if len(groups) == 1:
        return row_group_batches(opened, groups[0], leaves, budget, rows)
    size = max(1, min(rows, budget // (32 * len(leaves))))
    batches: Iterator[pa.RecordBatch] = opened.reader.iter_batches(size, groups, leaves, False)
    return batches
