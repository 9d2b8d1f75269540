"""Delta tables, whose log `deltalake` reads."""

import json
import re
from collections.abc import Iterator
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from mvce.base.arrays import Ints
from mvce.base.errors import InputError
from mvce.base.io.arrow import to_numpy
from mvce.base.io.extras import optional
from mvce.sources.lakes.base import LakeTable, TableFile, key_type, listed_file, resolved
from mvce.sources.lakes.overlay import ColumnNames, Overlay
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
    "variantType",
    "variantType-preview",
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
        vectors = _column(actions, "deletion_vector")
        deleted = dict(_deleted_rows(table, folder)) if any(vectors) else {}
    except (deltalake.exceptions.DeltaError, OSError) as why:
        raise _unreadable(folder, why) from None
    schema, metadata = json.loads(table.schema().to_json()), table.metadata()
    names = _column_names(schema, metadata.configuration.get("delta.columnMapping.mode", "none"))
    plain = Overlay(names) if names else None
    lister = f"version {table.version()} of the Delta table"
    files = []
    for name, keys, vector in zip(
        _column(actions, "path"), _column(actions, "partition"), vectors, strict=True
    ):
        path = _path(name, folder)
        if vector and len(deleted.get(path, ())) != vector["cardinality"]:
            raise _unreadable(folder, f"the deletion vector of {path} is not as the log says")
        partition = {k: v if v is None else str(v) for k, v in (keys or {}).items()}
        overlay = Overlay(names, deleted[path]) if path in deleted else plain
        files.append(TableFile(listed_file(storage, folder, path, lister), partition, overlay))
    types = {field["name"]: field["type"] for field in schema["fields"]}
    keyed = {key: key_type(types[key]) for key in metadata.partition_columns}
    return LakeTable(folder, "delta_versions", table.version(), tuple(types), keyed, files)


def _column(actions: pa.Table, name: str) -> list[Any]:
    return actions[name].to_pylist() if name in actions.column_names else [None] * len(actions)


def _path(url: str, folder: str) -> str:
    path = unquote(url)
    return resolved(path) if re.match(r"/|file:/|\w+://", path) else f"{folder}/{path}"


def _deleted_rows(table: Any, folder: str) -> Iterator[tuple[str, Ints]]:
    top = _path(table.table_uri, folder).rstrip("/")  # it follows links, and `folder` does not
    for batch in map(pa.record_batch, table.deletion_vectors()):
        for url, keep in zip(batch["filepath"].to_pylist(), batch["selection_vector"], strict=True):
            path = _path(url, folder)
            path = folder + path.removeprefix(top) if path.startswith(f"{top}/") else path
            yield path, np.flatnonzero(to_numpy(keep.values.cast(pa.uint8())) == 0)


def _column_names(schema: dict[str, Any], mode: str) -> ColumnNames | None:
    if mode == "none":
        return None
    by_id, by_path = {}, {}

    def visit(type_: Any, above: tuple[str, ...]) -> None:
        if not isinstance(type_, dict):
            return
        for part in ("elementType", "keyType", "valueType"):
            visit(type_.get(part), above)
        for field in type_.get("fields", ()):
            path = (*above, field["metadata"]["delta.columnMapping.physicalName"])
            by_id[field["metadata"]["delta.columnMapping.id"]] = by_path[path] = field["name"]
            visit(field["type"], path)

    visit(schema, ())
    return ColumnNames(by_id if mode == "id" else {}, by_path)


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
