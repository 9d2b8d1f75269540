"""What a table format offers."""

import re
from collections.abc import Callable, Collection, Mapping
from typing import TYPE_CHECKING, NamedTuple

from mvce.base.errors import InputError
from mvce.sources.schema.partitions import Partition
from mvce.sources.storage import Entry, Storage, is_remote, storage_for
from mvce.sources.storage.locations import absolute

if TYPE_CHECKING:  # a listing of plain files needs no pyarrow
    from mvce.sources.lakes.overlay import Overlay

# The Arrow type of a partition key, by the first word of its type in either format.
_KEY_TYPES = {
    **dict.fromkeys(("byte", "short", "int", "integer", "long"), "int64"),
    **dict.fromkeys(("float", "double", "decimal"), "float64"),
    **dict.fromkeys(("timestamp", "timestamptz"), "timestamp[us]"),
    "boolean": "bool",
    "date": "date32",
}


class TableFile(NamedTuple):
    """A data file of a table."""

    entry: Entry
    partition: Partition
    overlay: "Overlay | None"


class LakeTable(NamedTuple):
    """A table as its log has it now."""

    folder: str
    note: str  # the field of a result's `source` that records `version`
    version: int | None
    columns: tuple[str, ...]
    key_types: Mapping[str, str]
    files: list[TableFile]


class TableFormat(NamedTuple):
    """How to tell a table's folder from the names in it, and how to list its current files."""

    name: str  # with its article, for messages
    holds: Callable[[Storage, str, Collection[str]], bool]
    read: Callable[[Storage, str], LakeTable] | None = None  # None if it is only refused


def key_type(declared: object) -> str:
    """The Arrow type for a partition column's type in a table's schema, such as decimal(9,2)."""
    return _KEY_TYPES.get(re.split(r"[^a-z]", str(declared))[0], "string")


def resolved(location: str, folder: str = "") -> str:
    """A place that a log names, as a source would name it."""
    return absolute(re.sub(r"^file:(//)?(?=/)", "", location), folder)


def listed_file(storage: Storage, folder: str, path: str, lister: str) -> Entry:
    """A file that a table's log lists, which may be newer than what the storage remembers."""
    entry = storage.entry(path) if is_remote(path) == is_remote(folder) else None
    if not (entry := entry or storage_for(path).entry(path)) or not entry.stamp:
        raise InputError(
            f"{path} is missing, though {lister} lists it. Restore the file, or repair the table."
        )
    return entry
