"""Delta tables, whose log `deltalake` reads."""

import re
from typing import Any
from urllib.parse import unquote

from mvce.errors import InputError
from mvce.io.extras import optional
from mvce.sources.lakes.base import LakeTable
from mvce.sources.schema.partitions import Partition
from mvce.sources.storage import Entry, Storage, is_remote, storage_for
from mvce.sources.storage.faults import fault, without_secrets

# These leave the meaning of the data files as it is, or are looked into below.
_READER_FEATURES = {
    "columnMapping",
    "deletionVectors",
    "timestampNtz",
    "typeWidening",
    "v2Checkpoint",
    "vacuumProtocolCheck",
    "variantType",
}


def delta_table(storage: Storage, folder: str) -> LakeTable:
    """The table in a folder that has a Delta log."""
    if odd := re.search(r"%[0-9a-fA-F]{2}" + "|[#?]" * is_remote(folder), folder):
        # deltalake would take it for part of a URL, and read another folder's log.
        raise InputError(
            f"Cannot read the Delta table {folder}, since its path has {odd[0]!r}. Rename it."
        )
    deltalake = optional("deltalake", f"The Delta table {folder}")
    import pyarrow as pa

    try:
        table = deltalake.DeltaTable(folder, storage_options=_settings(folder))
        _refuse_features(table, folder)
        actions = pa.table(table.get_add_actions(flatten=False))
    except (deltalake.exceptions.DeltaError, OSError) as why:
        raise _unreadable(folder, why) from None
    keys: list[dict[str, Any]] = [{}] * actions.num_rows
    if "partition" in actions.column_names:
        keys = actions["partition"].to_pylist()
    files: list[tuple[Entry, Partition]] = []
    for name, values in zip(actions["path"].to_pylist(), keys, strict=True):
        path = unquote(name).removeprefix("file://")
        path = path if path.startswith("/") or is_remote(path) else f"{folder}/{path}"
        # The log may be newer than a listing that the storage remembers.
        if not (entry := storage.entry(path) or storage_for(path).entry(path)):
            raise InputError(
                f"{path} is missing, though version {table.version()} of the Delta table lists "
                "it. Restore the file, or repair the table."
            )
        files.append((entry, {k: v if v is None else str(v) for k, v in (values or {}).items()}))
    fields = table.schema().fields
    return LakeTable(
        table.version(),
        tuple(field.name for field in fields),
        {field.name for field in fields if field.type.type == "string"},
        sorted(files, key=lambda file: file[0].path),
    )


def _refuse_features(table: Any, folder: str) -> None:
    features = set(table.protocol().reader_features or ())
    mapping = table.metadata().configuration.get("delta.columnMapping.mode", "none")
    if unknown := sorted(features - _READER_FEATURES):
        feature = f"the table feature {', '.join(unknown)}"
    elif mapping != "none":
        feature = "column mapping (columnMapping)"
    elif "deletionVectors" in features and any(b.num_rows for b in table.deletion_vectors()):
        feature = "deletion vectors (deletionVectors)"
    else:
        return
    raise InputError(
        f"The Delta table {folder} uses {feature}, which mvce does not read. "
        "Export the table's current rows to Parquet, or to a table without that feature."
    )


def _settings(folder: str) -> dict[str, str] | None:
    if not is_remote(folder):
        return None
    from mvce.sources.lakes.delta_settings import delta_settings

    return delta_settings(folder)


def _unreadable(folder: str, why: Exception) -> Exception:
    cause = without_secrets(str(why))
    if is_remote(folder) and isinstance(why, OSError):
        return fault(why, folder)
    return InputError(f"Cannot read the Delta log of {folder}: {cause}. Repair the table.")
