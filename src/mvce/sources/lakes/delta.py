"""Delta tables, whose log `deltalake` reads."""

import json
import re
from typing import Any
from urllib.parse import unquote

import pyarrow as pa

from mvce.base.errors import InputError
from mvce.base.io.extras import optional
from mvce.sources.lakes.base import LakeTable, TableFile, key_text, key_types, listed_file, resolved
from mvce.sources.lakes.delta_vectors import VectorFiles
from mvce.sources.lakes.overlay import FieldMap, FieldPath, Overlay
from mvce.sources.storage import Storage, is_remote
from mvce.sources.storage.faults import fault, without_secrets

# These leave the meaning of the data files as it is, or are applied below.
_READER_FEATURES = {
    "columnMapping",
    "deletionVectors",
    "timestampNtz",
    "typeWidening",
    "typeWidening-preview",
    "v2Checkpoint",
    "vacuumProtocolCheck",
    "variantShredding",
    "variantShredding-preview",
    "variantType",
    "variantType-preview",
}
_WIDE_TYPES = {
    "short": pa.int16(),
    "integer": pa.int32(),
    "long": pa.int64(),
    "double": pa.float64(),
    "timestamp_ntz": pa.timestamp("us"),
}


def delta_table(storage: Storage, folder: str) -> LakeTable:
    """The table in a folder that has a Delta log."""
    if odd := re.search(r"%[0-9a-fA-F]{2}" + "|[#?]" * is_remote(folder), folder):
        # deltalake would take it for part of a URL, and read another folder's log.
        raise InputError(
            f"Cannot read the Delta table {folder}, since its path has {odd[0]!r}. Rename it."
        )
    deltalake = optional("deltalake", f"The Delta table {folder}")
    try:
        table = deltalake.DeltaTable(folder, storage_options=_settings(folder))
        _refuse_features(table, folder)
        actions = pa.table(table.get_add_actions(flatten=False))
    except (deltalake.exceptions.DeltaError, OSError) as why:
        raise _unreadable(folder, why) from None
    schema = json.loads(table.schema().to_json())
    types = {field["name"]: field["type"] for field in schema["fields"]}
    plain = Overlay(columns) if (columns := _columns(table, schema)) else None
    lister = f"version {table.version()} of the Delta table"
    vectors = VectorFiles(lambda url: listed_file(storage, folder, _path(url, folder), lister))
    files = []
    for name, keys, vector in zip(
        *(_column(actions, part) for part in ("path", "partition", "deletion_vector")), strict=True
    ):
        path = _path(name, folder)
        try:
            overlay = Overlay(columns, vectors.rows(vector)) if vector else plain
        except (InputError, ValueError) as why:
            cause = str(why).partition(". Restore")[0]
            raise _unreadable(folder, f"in the deletion vector of {path}, {cause}") from None
        partition = {key: key_text(value, types.get(key)) for key, value in (keys or {}).items()}
        files.append(TableFile(listed_file(storage, folder, path, lister), partition, overlay))
    keyed = key_types({key: types[key] for key in table.metadata().partition_columns}, files)
    return LakeTable(folder, "delta_versions", table.version(), tuple(types), keyed, files)


def _column(actions: pa.Table, name: str) -> list[Any]:
    return actions[name].to_pylist() if name in actions.column_names else [None] * len(actions)


def _path(url: str, folder: str) -> str:
    path = unquote(url)
    return resolved(path) if re.match(r"/|file:/|\w+://", path) else f"{folder}/{path}"


def _columns(table: Any, schema: dict[str, Any]) -> FieldMap | None:
    """The names and types that differ from the files'. Each counts only if the protocol says so."""
    protocol = table.protocol()
    features = protocol.reader_features or ()
    mode = "none"
    if protocol.min_reader_version == 2 or "columnMapping" in features:
        mode = table.metadata().configuration.get("delta.columnMapping.mode", mode).lower()
    widens = any(feature.startswith("typeWidening") for feature in features)
    by_id, by_path, wide = {}, {}, {}

    def visit(type_: Any, stored: FieldPath, place: FieldPath) -> None:
        if not isinstance(type_, dict):
            if widens and (arrow := _wide_type(type_)):
                wide[place] = arrow
            return
        for part in ("element", "key", "value"):
            if inner := type_.get(f"{part}Type"):
                visit(inner, stored, (*place, part))
        for field in type_.get("fields", ()):
            marks, name = field["metadata"], field["name"]
            path = (*stored, marks.get("delta.columnMapping.physicalName", name))
            by_id[marks.get("delta.columnMapping.id")] = by_path[path] = name
            visit(field["type"], path, (*place, name))

    visit(schema, (), ())
    if mode == "none":
        return FieldMap({}, None, wide) if wide else None
    return FieldMap(by_id if mode == "id" else {}, by_path, wide)


def _wide_type(declared: str) -> pa.DataType | None:
    """The Arrow type for one of Delta's, if a narrower one can be widened to it."""
    if decimal := re.fullmatch(r"decimal\((\d+), ?(\d+)\)", declared):
        return pa.decimal128(int(decimal[1]), int(decimal[2]))
    return _WIDE_TYPES.get(declared)


def _refuse_features(table: Any, folder: str) -> None:
    if unknown := sorted(set(table.protocol().reader_features or ()) - _READER_FEATURES):
        raise InputError(
            f"The Delta table {folder} uses the table feature {', '.join(unknown)}, which mvce "
            "does not read. Export the table's current rows to Parquet, or to a table without it."
        )


def _settings(folder: str) -> dict[str, str] | None:
    if not is_remote(folder):
        return None
    from mvce.sources.lakes.delta_settings import delta_settings

    return delta_settings(folder)


def _unreadable(folder: str, why: Exception | str) -> Exception:
    if is_remote(folder) and isinstance(why, OSError):
        return fault(why, folder)
    cause = without_secrets(str(why))
    return InputError(f"Cannot read the Delta log of {folder}: {cause}. Repair the table.")
