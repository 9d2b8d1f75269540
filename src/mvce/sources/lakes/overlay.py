"""What a table's log changes in a data file: the names of its columns, and which rows count."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import xxhash
from pyarrow import types

from mvce.base.arrays import Ints
from mvce.base.errors import InputError
from mvce.base.io.arrow import without_rows
from mvce.sources.manifest import digest

_DROPPED = "__mvce_dropped__"  # goes before the name of a column that the table no longer has
_NONE: Ints = np.empty(0, np.int64)


@dataclass(frozen=True)
class ColumnNames:
    """The table's name for each field of its files, at any depth."""

    by_id: Mapping[int, str]
    by_path: Mapping[tuple[str, ...], str]  # for fields without an id: the names that lead to it
    needed: Sequence[str] = ()  # columns that are not null where a file lacks them

    @cached_property
    def digest(self) -> str:
        return digest(self.by_id, self.by_path, self.needed)

    def schema(self, stored: pa.Schema) -> pa.Schema:
        return pa.schema([self._field(each, ()) for each in stored], stored.metadata)

    def _field(self, stored: pa.Field, above: tuple[str, ...]) -> pa.Field:
        path = (*above, stored.name)
        id_ = (stored.metadata or {}).get(b"PARQUET:field_id")
        name = self.by_id.get(int(id_)) if id_ and self.by_id else self.by_path.get(path)
        renamed = stored.with_name(_DROPPED + stored.name if name is None else name)
        return renamed.with_type(self._type(stored.type, path))

    def _type(self, type_: pa.DataType, path: tuple[str, ...]) -> pa.DataType:
        if types.is_struct(type_):
            return pa.struct([self._field(child, path) for child in type_])
        if types.is_map(type_):
            return pa.map_(*(self._inner(f, path) for f in (type_.key_field, type_.item_field)))
        if types.is_list(type_) or types.is_large_list(type_):
            list_of = pa.list_ if types.is_list(type_) else pa.large_list
            return list_of(self._inner(type_.value_field, path))
        return type_

    def _inner(self, item: pa.Field, path: tuple[str, ...]) -> pa.Field:
        return item.with_type(self._type(item.type, path))


@dataclass(frozen=True, eq=False)
class Overlay:
    """One file's part of the log."""

    names: ColumnNames | None = None
    deleted: Ints = field(default_factory=lambda: _NONE)  # rows, in order and each once

    @cached_property
    def digest(self) -> str:
        return digest(self.names and self.names.digest, self._mask_digest)

    @cached_property
    def _mask_digest(self) -> str:
        return xxhash.xxh3_128_hexdigest(np.ascontiguousarray(self.deleted, "<i8").data)

    def effect(self, stored: pa.Schema, path: str) -> str:
        """A digest of how it changes a file with this schema, or nothing if it does not."""
        schema = self.names.schema(stored) if self.names else stored
        for name in self.names.needed if self.names else ():
            if name not in schema.names:
                raise InputError(
                    f"{path} is older than its table's column {name!r}, whose default value mvce "
                    "does not read. Rewrite the table's data files."
                )
        if schema.equals(stored) and not len(self.deleted):
            return ""
        return digest([f"{each.name} {each.type}" for each in schema], self._mask_digest)

    def live(self, groups: Sequence[int]) -> tuple[int, ...]:
        """The rows that are left of each row group."""
        gone = np.diff(np.searchsorted(self.deleted, np.cumsum([0, *groups])))
        return tuple(rows - int(count) for rows, count in zip(groups, gone, strict=True))

    def in_file(self, live: Ints) -> Ints:
        """The numbers that some rows have in the file, from those that they have among the rest."""
        live_before = self.deleted - np.arange(len(self.deleted))
        return live + np.searchsorted(live_before, live, side="right")


class OverlaidReader:
    """A `pq.ParquetReader` that gives the table's rows and names."""

    def __init__(self, reader: Any, overlay: Overlay) -> None:
        self.stored, self._names, self._deleted = reader, overlay.names, overlay.deleted

    @property
    def schema_arrow(self) -> pa.Schema:
        schema = self.stored.schema_arrow
        return self._names.schema(schema) if self._names else schema

    def iter_batches(
        self, size: int, groups: Sequence[int], leaves: Sequence[int] | None, threads: bool
    ) -> Iterator[pa.RecordBatch]:
        deleted, at, schema = self._deleted_in(groups), 0, None
        for batch in self.stored.iter_batches(size, groups, leaves, threads):
            if self._names:
                schema = schema or self._names.schema(batch.schema)
                pairs = zip(batch.columns, schema.types, strict=True)
                columns = [c if c.type == type_ else c.view(type_) for c, type_ in pairs]
                batch = pa.RecordBatch.from_arrays(columns, schema.names)
                if leaves is None:
                    batch = batch.select([n for n in schema.names if not n.startswith(_DROPPED)])
            start, at = at, at + batch.num_rows
            if len(self._deleted):
                first, last = np.searchsorted(deleted, [start, at])
                batch = without_rows(batch, deleted[first:last] - start)
            if batch.num_rows:
                yield batch

    def _deleted_in(self, groups: Sequence[int]) -> Ints:
        """The deleted rows of some row groups, numbered as if those were the whole file."""
        if not len(self._deleted):
            return _NONE
        footer, parts, at = self.stored.metadata, [_NONE], 0
        starts = np.cumsum([0, *(footer.row_group(g).num_rows for g in range(max(groups) + 1))])
        for group in groups:
            first, last = np.searchsorted(self._deleted, starts[group : group + 2])
            parts.append(self._deleted[first:last] - starts[group] + at)
            at += starts[group + 1] - starts[group]
        return np.concatenate(parts)
