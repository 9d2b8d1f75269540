"""--where on a file: a copy of the rows that it keeps, each with its number in the source."""

import uuid
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import xxhash

from mvce.base.io.arrow import ROW_NUMBER, blank, take_rows, takeable_schema, to_arrow
from mvce.base.io.parquet_writer import write_batches
from mvce.base.options import Options
from mvce.scan.budget import Budget
from mvce.sources.manifest import SourceFile, digest
from mvce.sources.parquet.reader import Footers, Opened, fetching
from mvce.sources.schema.choice import column_of
from mvce.sources.schema.layout import leaf_count
from mvce.sources.schema.partitions import with_keys
from mvce.sources.staging import Staging
from mvce.sources.transforms.where import BATCH_ROWS, Where


class FileFilter:
    """Applies --where to one file after another."""

    def __init__(
        self,
        where: Where,
        options: Options,
        key_types: Mapping[str, str],
        staging: Staging,
        footers: Footers,
    ) -> None:
        self._where, self._wanted = where, options.columns
        self._also = options.exclude or ()
        self._key_types, self._staging, self._footers = key_types, staging, footers
        self._budget = Budget(options.memory, 1).per_thread
        self._by_keys: dict[str, bool] = {}
        once = uuid.uuid4().hex if self._where.volatile else ""
        self.condition = digest(sorted(key_types.items()), self._also, once, where.clock)

    def apply(self, file: SourceFile, declared: Sequence[str]) -> SourceFile:
        """The file as --where leaves it. Nothing is copied if all its rows stay, or none.

        The columns that its table has `declared` are null if the file lacks them.
        """
        with self._footers.open(file) as opened:
            schema = opened.reader.schema_arrow
            mask = self._mask(opened, schema, file, dict.fromkeys(declared, "null"))
            count = int(np.bitwise_count(mask).sum())
            if count == file.rows:
                return file
            if count == 0:
                return replace(file, rows=0, groups=(), parquet="")
            places = self._copied(schema.names)
            name = digest(file.content or file.path, places, xxhash.xxh3_128_hexdigest(mask.data))
            target = self._staging.path(f"{name}.parquet")
            if not target.is_file():
                fields = [*map(schema.field, places), pa.field(ROW_NUMBER, pa.int64())]
                copy = takeable_schema(pa.schema(fields, schema.metadata))
                with self._staging.writing(target) as draft:
                    write_batches(draft, copy, self._kept(opened, file, places, mask, copy))
        return replace(file, rows=count, parquet=str(target), content=file.content and name)

    def _copied(self, names: Sequence[str]) -> list[int]:
        """Only the columns that are named, unless a name is wrong and the error must list all."""
        known = {*names, *self._key_types}
        named = {column_of(name, known) for name in (*(self._wanted or ()), *self._also)}
        every = not self._wanted or None in named
        return [place for place, name in enumerate(names) if every or name in named]

    def _mask(
        self, opened: Opened, schema: pa.Schema, file: SourceFile, declared: Mapping[str, str]
    ) -> np.ndarray:
        """One bit a row, set for the rows to keep."""
        added, held = {**declared, **self._key_types}, set(schema.names)
        names = [*schema.names, *(name for name in added if name not in held)]
        places = [place for place, name in enumerate(schema.names) if self._where.needs(name)]
        mask = np.zeros(-(-file.rows // 8), np.uint8)

        def evaluated(batches: Iterator[pa.RecordBatch]) -> Iterator[tuple[int, np.ndarray]]:
            keys = {key: type_ for key, type_ in added.items() if self._where.needs(key)}
            keyed = (with_keys(batch, file.partition, keys) for batch in batches)
            return self._where.rows(keyed, names, file.path)

        if places or self._where.volatile:
            start, every = 0, range(len(file.groups))
            for count, kept in evaluated(self._batches(opened, file, places, every)):
                bits = np.zeros(start % 8 + count, bool)
                bits[start % 8 + kept] = True
                packed = np.packbits(bits)
                mask[start // 8 : start // 8 + len(packed)] |= packed
                start += count
            return mask
        # The condition is on no column of the file, so one row answers for the whole folder.
        if (folder := digest(file.partition, names)) not in self._by_keys:
            self._by_keys[folder] = any(len(kept) for _, kept in evaluated(iter([blank(1)])))
        if self._by_keys[folder]:
            mask[:] = 0xFF
            mask[-1] = 0xFF << (-file.rows % 8) & 0xFF
        return mask

    def _kept(
        self, opened: Opened, file: SourceFile, places: list[int], mask: np.ndarray, copy: pa.Schema
    ) -> Iterator[pa.RecordBatch]:
        def bits(start: int, count: int) -> np.ndarray:
            some = np.unpackbits(mask[start // 8 : (start + count + 7) // 8])
            return some[start % 8 : start % 8 + count].view(bool)

        start = 0
        for group, rows in enumerate(file.groups):
            at, start = start, start + rows
            if not bits(at, rows).any():
                continue
            for batch in self._batches(opened, file, places, [group]):
                keep = np.flatnonzero(bits(at, batch.num_rows))
                columns = take_rows(batch, keep).columns[: len(places)]
                yield pa.RecordBatch.from_arrays([*columns, to_arrow(at + keep)], schema=copy)
                at += batch.num_rows

    def _batches(
        self, opened: Opened, file: SourceFile, places: list[int], groups: Sequence[int]
    ) -> Iterator[pa.RecordBatch]:
        """Some top-level columns of some row groups, within the budget."""
        if not places:
            rows = sum(file.groups[group] for group in groups)
            return (blank(min(BATCH_ROWS, rows - at)) for at in range(0, rows, BATCH_ROWS))
        ends = np.cumsum([0, *map(leaf_count, opened.reader.schema_arrow.types)]).tolist()
        leaves = [leaf for place in places for leaf in range(ends[place], ends[place + 1])]
        sample = opened.metadata.row_group(max(groups, key=file.groups.__getitem__))
        chunks = [sample.column(leaf) for leaf in leaves]
        row = (
            sum(max(8 * c.num_values, c.total_uncompressed_size) for c in chunks) / sample.num_rows
        )
        size = max(1, min(BATCH_ROWS, int(self._budget / 4 / row)))
        reader = fetching(opened, file.parquet, groups, leaves, self._budget).reader
        batches: Iterator[pa.RecordBatch] = reader.iter_batches(size, groups, leaves, False)
        return batches
