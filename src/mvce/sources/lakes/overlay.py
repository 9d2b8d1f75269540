"""What a table's log changes in a data file: its columns' names and types, and which rows count."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import xxhash
from pyarrow import types

from mvce.base.arrays import Ints
from mvce.base.io.arrow import without_rows
from mvce.sources.manifest import digest

_DROPPED = "__mvce_dropped__"  # goes before the name of a column that the table no longer has
_NONE: Ints = np.empty(0, np.int64)


FieldPath = tuple[str, ...]  # the names that lead to a field


@dataclass(frozen=True)
class FieldMap:
    """The table's name and type for each field of its files, at any depth."""

    by_id: Mapping[int, str]
    by_path: Mapping[FieldPath, str] | None  # for fields without an id; None keeps their names
    # The types that older files may hold in a narrower form. The paths have the table's names,
    # and "element", "key" or "value" for the parts of lists and maps.
    wide: Mapping[FieldPath, pa.DataType] = field(default_factory=dict)

    @cached_property
    def digest(self) -> str:
        return digest(self.by_id, self.by_path, self.wide)

    def schema(self, stored: pa.Schema, widened: bool = True) -> pa.Schema:
        fields = [self._field(each, (), () if widened else None) for each in stored]
        return pa.schema(fields, stored.metadata)

    def _field(self, stored: pa.Field, above: FieldPath, place: FieldPath | None) -> pa.Field:
        path, name = (*above, stored.name), stored.name
        if (id_ := (stored.metadata or {}).get(b"PARQUET:field_id")) and self.by_id:
            name = self.by_id.get(int(id_), _DROPPED + name)
        elif self.by_path is not None:
            name = self.by_path.get(path, _DROPPED + name)
        return self._typed(stored.with_name(name), path, place, name)

    def _typed(
        self, stored: pa.Field, path: FieldPath, above: FieldPath | None, step: str
    ) -> pa.Field:
        type_, place = stored.type, None if above is None else (*above, step)
        if types.is_struct(type_):
            type_ = pa.struct([self._field(child, path, place) for child in type_])
        elif types.is_map(type_):
            key = self._typed(type_.key_field, path, place, "key")
            type_ = pa.map_(key, self._typed(type_.item_field, path, place, "value"))
        elif types.is_list(type_) or types.is_large_list(type_):
            list_of = pa.list_ if types.is_list(type_) else pa.large_list
            type_ = list_of(self._typed(type_.value_field, path, place, "element"))
        elif place and not types.is_timestamp(type_):  # only dates widen to times
            type_ = self.wide.get(place, type_)
        return stored.with_type(type_)


@dataclass(frozen=True, eq=False)
class Overlay:
    """One file's part of the log."""

    names: FieldMap | None = None
    deleted: Ints = field(default_factory=lambda: _NONE)  # rows, in order and each once
    defaults: tuple[str, ...] = ()  # columns that the file lacks, whose values are partition keys

    @cached_property
    def digest(self) -> str:
        return digest(self.names and self.names.digest, self._mask_digest, *self.defaults)

    @cached_property
    def _mask_digest(self) -> str:
        return xxhash.xxh3_128_hexdigest(np.ascontiguousarray(self.deleted, "<i8").data)

    def effect(self, stored: pa.Schema, path: str) -> str:
        """A digest of how it changes a file with this schema, or nothing if it does not."""
        schema = self.names.schema(stored) if self.names else stored
        if schema.equals(stored) and not len(self.deleted) and not self.defaults:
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
    """A `pq.ParquetReader` that gives the table's rows, names and types."""

    def __init__(self, reader: Any, overlay: Overlay) -> None:
        self.stored, self._names, self._deleted = reader, overlay.names, overlay.deleted

    @property
    def schema_arrow(self) -> pa.Schema:
        schema = self.stored.schema_arrow
        return self._names.schema(schema) if self._names else schema

    def iter_batches(
        self, size: int, groups: Sequence[int], leaves: Sequence[int] | None, threads: bool
    ) -> Iterator[pa.RecordBatch]:
        deleted, at, named = self._deleted_in(groups), 0, None
        for batch in self.stored.iter_batches(size, groups, leaves, threads):
            if self._names:
                if named is None:
                    named = self._names.schema(batch.schema, widened=False)
                    schema = self._names.schema(batch.schema)
                columns = list(map(_converted, batch.columns, named.types, schema.types))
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


def _converted(column: pa.Array, named: pa.DataType, wide: pa.DataType) -> pa.Array:
    column = column if column.type == named else column.view(named)
    return column if named == wide else column.cast(wide)
