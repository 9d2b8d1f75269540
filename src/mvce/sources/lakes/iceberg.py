"""Iceberg tables, whose metadata `pyiceberg` reads."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from decimal import Decimal
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pyiceberg.catalog.noop import NoopCatalog
from pyiceberg.schema import index_by_id
from pyiceberg.serializers import FromInputFile
from pyiceberg.table import StaticTable
from pyiceberg.table.deletion_vector import deletion_vectors_from_puffin_file
from pyiceberg.table.puffin import PuffinFile
from pyiceberg.transforms import IdentityTransform

from mvce.base.arrays import Ints
from mvce.base.errors import InputError, MvceError
from mvce.base.io.arrow import to_numpy
from mvce.sources.lakes.base import LakeTable, TableFile, key_text, key_types, resolved
from mvce.sources.lakes.iceberg_head import head_in_catalog, head_in_folder
from mvce.sources.lakes.iceberg_io import TableFiles
from mvce.sources.lakes.overlay import FieldMap, FieldPath, Overlay
from mvce.sources.storage import Entry, Storage, is_remote, storage_for
from mvce.sources.storage.faults import without_secrets

# A float may have become a double, and a date a time. Wider whole numbers and decimals read alike.
_WIDE_TYPES = {
    "double": pa.float64(),
    "timestamp": pa.timestamp("us"),
    "timestamp_ns": pa.timestamp("ns"),
}


def table_in_folder(storage: Storage, folder: str) -> LakeTable:
    files = TableFiles(None, storage, folder)
    load = cache(lambda path: FromInputFile.table_metadata(files.new_input(path)))
    with _reading(folder):
        head = head_in_folder(storage, folder, load)
        return _table(storage, head, load(head))


def named_table(source: str) -> LakeTable:
    """The table of a metadata file, or of a name in a catalog."""
    head = head_in_catalog(source) if source.startswith("iceberg:") else source
    with _reading(source):
        metadata = FromInputFile.table_metadata(TableFiles().new_input(head))
        return _table(storage_for(head), head, metadata)


@contextmanager
def _reading(table: str) -> Iterator[None]:
    try:
        yield
    except (MvceError, MemoryError):
        raise
    except Exception as why:  # damage shows as almost any error, from JSON, Avro or pydantic
        if "equality deletes" in str(why):
            raise _unread(table, "equality deletes") from None
        if unknown := re.search(r"Unsupported field type: ('.*?')", str(why)):
            raise InputError(
                f"The Iceberg table {table} has a column of the type {unknown[1]}, which mvce "
                "does not read. Export the other columns to Parquet."
            ) from None
        cause = without_secrets(str(why))[:300] or type(why).__name__
        raise InputError(
            f"Cannot read the metadata of the Iceberg table {table}: {cause}. Repair the table."
        ) from None


def _unread(table: str, feature: str) -> InputError:
    return InputError(
        f"The Iceberg table {table} has {feature}, which mvce does not read. Rewrite its data "
        "files as Parquet, as Spark's rewrite_data_files does."
    )


def _table(storage: Storage, head: str, metadata: Any) -> LakeTable:
    folder, snapshot = resolved(metadata.location), metadata.current_snapshot()
    written_in, (here, _, _) = folder, head.rpartition("/metadata/")
    if here and snapshot and here != folder:  # a copy, unless it is the metadata that lies apart
        manifests = resolved(snapshot.manifest_list)
        if manifests.startswith(f"{folder}/") and storage.entry(here + manifests[len(folder) :]):
            folder = here
    storage = storage if head.startswith(f"{folder}/") else storage_for(folder)
    if snapshot and is_remote(folder):
        storage.children(folder)  # one listing then answers for every file
    files = TableFiles(None, storage, folder)
    files.moved_from = written_in
    table = StaticTable(("mvce", "table"), metadata, head, files, NoopCatalog("mvce"))
    schema, specs = table.schema(), table.specs()
    keys = {spec: _identity_keys(specs[spec], schema) for spec in specs}
    plain = Overlay(_columns(table))
    defaulted = [column for column in schema.fields if column.initial_default is not None]
    deletes = cache(lambda file: _deleted_rows(files, file, folder))
    found = []
    for task in table.scan().plan_files():
        file = task.file
        if file.file_format.name != "PARQUET":
            raise _unread(folder, f"{file.file_format.name} data files")
        partition = {
            column.name: _text(file.partition[at], column.field_type)
            for at, column in keys[file.spec_id].items()
        }
        entry = files.entry(file.file_path)
        lacking = _lacking(file, entry, defaulted, plain)
        defaults = {c.name: _text(c.initial_default, c.field_type) for c in lacking}
        gone = [deletes(each).get(file.file_path) for each in task.delete_files]
        rows = [part[part >= 0] for part in gone if part is not None]
        overlay = replace(plain, deleted=np.unique(np.concatenate(rows))) if rows else plain
        if added := tuple(name for name in defaults if name not in partition):
            overlay = replace(overlay, defaults=added)
        found.append(TableFile(entry, defaults | partition, overlay))
    keyed = [*defaulted, *(column for spec in keys.values() for column in spec.values())]
    types = key_types({column.name: column.field_type for column in keyed}, found)
    columns = tuple(column.name for column in schema.fields)
    version = snapshot and snapshot.snapshot_id
    return LakeTable(folder, "iceberg_snapshots", version, columns, types, found)


def _identity_keys(spec: Any, schema: Any) -> dict[int, Any]:
    """By their place in a partition, the columns whose very values partition the table."""
    columns = {column.field_id: column for column in schema.fields}
    return {
        at: columns[field.source_id]
        for at, field in enumerate(spec.fields)
        if isinstance(field.transform, IdentityTransform) and field.source_id in columns
    }


def _lacking(file: Any, entry: Entry, columns: list[Any], overlay: Overlay) -> list[Any]:
    """Those of some columns that a file is older than. Its footer tells, if its metrics do not."""
    unsure = [column for column in columns if column.field_id not in (file.value_counts or {})]
    if not (unsure and overlay.names):
        return []
    with storage_for(entry.path).open(entry.path, entry.stamp) as source:
        held = overlay.names.schema(pq.read_schema(source)).names
    return [column for column in unsure if column.name not in held]


def _text(value: Any, type_: Any) -> str | None:
    if value is None or isinstance(value, float | Decimal) or str(type_) == "binary":
        return key_text(value, type_)
    return str(IdentityTransform().to_human_string(type_, value))


def _columns(table: Any) -> FieldMap:
    """Files that were added from elsewhere have no ids, and the table maps their names to ids."""
    schema = table.schema()
    by_id = {id_: field.name for id_, field in index_by_id(schema).items()}
    by_path: dict[FieldPath, str] = {}

    def visit(fields: list[dict[str, Any]], above: FieldPath, inner: bool) -> None:
        for field in fields:
            if (id_ := field.get("field-id")) not in by_id:
                continue
            type_ = schema.find_type(id_)
            for path in [above] if inner else [(*above, name) for name in field["names"]]:
                by_path.setdefault(path, by_id[id_])
                visit(field.get("fields", []), path, not type_.is_struct)

    visit(json.loads((table.name_mapping() or schema.name_mapping).model_dump_json()), (), False)
    return FieldMap(by_id, by_path, dict(_wide_types(schema.fields, ())))


def _wide_types(fields: Any, above: FieldPath) -> Iterator[tuple[FieldPath, pa.DataType]]:
    for field in fields:
        type_, place = field.field_type, (*above, field.name)
        if str(type_) in _WIDE_TYPES:
            yield place, _WIDE_TYPES[str(type_)]
        parts = (getattr(type_, f"{part}_field", None) for part in ("element", "key", "value"))
        yield from _wide_types(type_.fields if type_.is_struct else filter(None, parts), place)


def _deleted_rows(files: TableFiles, file: Any, folder: str) -> Mapping[str, Ints]:
    """By data file, the rows that a file of position deletes or deletion vectors names."""
    if file.file_format.name not in ("PARQUET", "PUFFIN"):
        raise _unread(folder, f"{file.file_format.name} delete files")
    content = files.read(file.file_path)
    if file.file_format.name == "PUFFIN":
        vectors = deletion_vectors_from_puffin_file(PuffinFile(content))
        return {v.referenced_data_file: to_numpy(v.to_vector().combine_chunks()) for v in vectors}
    rows = pq.ParquetFile(pa.BufferReader(content)).read(["file_path", "pos"], use_threads=False)
    paths = rows["file_path"].combine_chunks().dictionary_encode()
    owners, places = to_numpy(paths.indices), to_numpy(rows["pos"].combine_chunks())
    order = np.argsort(owners, kind="stable")
    parts = np.split(places[order], np.flatnonzero(np.diff(owners[order])) + 1)
    return dict(zip(paths.dictionary.to_pylist(), parts, strict=False))
