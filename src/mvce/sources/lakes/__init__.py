"""Folders whose log says which files count. Read loose, they would give deleted rows too."""

from collections.abc import Collection

from mvce.base.errors import InputError
from mvce.base.io.extras import optional
from mvce.sources.lakes.base import LakeTable, TableFormat
from mvce.sources.schema.partitions import is_partition
from mvce.sources.storage import Storage, storage_for


def _is_iceberg(storage: Storage, folder: str, names: Collection[str]) -> bool:
    below = storage.names(f"{folder}/metadata") if "metadata" in names else ()
    return any(".metadata.json" in name for name in below)


def _delta(storage: Storage, folder: str) -> LakeTable:
    from mvce.sources.lakes.delta import delta_table

    return delta_table(storage, folder)


def _iceberg(storage: Storage, folder: str) -> LakeTable:
    optional("pyiceberg", f"The Iceberg table {folder}")
    from mvce.sources.lakes.iceberg import table_in_folder

    return table_in_folder(storage, folder)


_FORMATS = (
    TableFormat("a Delta", lambda storage, folder, names: "_delta_log" in names, _delta),
    TableFormat("a Hudi", lambda storage, folder, names: ".hoodie" in names),
    TableFormat("an Iceberg", _is_iceberg, _iceberg),
)


def table_named(source: str) -> LakeTable | None:
    """The table that a source names, if it is an Iceberg metadata file or in a catalog."""
    if not source.startswith("iceberg:") and not (
        source.endswith(".metadata.json") and storage_for(source).entry(source)
    ):
        return None
    optional("pyiceberg", f"The Iceberg table {source}")
    from mvce.sources.lakes.iceberg import named_table

    return named_table(source)


def table_in(
    storage: Storage, folder: str, names: Collection[str], *, loose: bool = False
) -> LakeTable | None:
    """The table in a folder with these names in it, if any. `loose` files of one are refused."""
    found = next((each for each in _FORMATS if each.holds(storage, folder, names)), None)
    if found and not found.read:
        raise InputError(
            f"{folder} is {found.name} table, which mvce does not read: its loose files may hold "
            "deleted rows. Export the table's current rows to Parquet."
        )
    if found and loose:
        raise InputError(
            f"{folder} is {found.name} table, whose loose files may hold deleted rows. "
            "Give that folder as the source, and choose rows with --where."
        )
    return found.read(storage, folder) if found and found.read else None


def refuse_inside(storage: Storage, folder: str, itself: bool) -> None:
    """Refuse a part of a table, such as one partition. With `itself`, the folder may be its top."""
    while True:
        if itself:
            table_in(storage, folder, storage.names(folder), loose=True)
        parent, _, name = folder.rpartition("/")
        if not parent or parent.endswith("/") or not (is_partition(name) or name == "data"):
            return
        folder, itself = parent, True
