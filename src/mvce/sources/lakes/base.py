"""What a table format offers."""

import re
from collections.abc import Callable, Collection, Mapping
from decimal import Decimal
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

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


def key_types(declared: Mapping[str, object], files: Collection[TableFile]) -> dict[str, str]:
    """The Arrow type for each partition column's type in a table's schema, such as decimal(9,2).

    A decimal with more digits than a double holds is a whole number if it can be, or else text.
    """
    kinds = {key: re.split(r"[^a-z]", str(type_))[0] for key, type_ in declared.items()}
    types = {key: _KEY_TYPES.get(kind, "string") for key, kind in kinds.items()}
    for key in (key for key, kind in kinds.items() if kind == "decimal"):
        texts = {text for file in files if (text := file.partition.get(key))}
        if any(len(text.lstrip("-0.").replace(".", "")) > 15 for text in texts):
            whole = all(re.fullmatch(r"-?\d{1,18}", text) for text in texts)
            types[key] = "int64" if whole else "string"
    return types


def key_text(value: object, declared: object) -> str | None:
    """A partition's value, written so that it reads as the same column of a file would."""
    if isinstance(value, Decimal):
        text = format(value, "f")
        return text.rstrip("0").rstrip(".") if "." in text else text
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if isinstance(value, float) and str(declared) == "float":
        return str(np.float32(value))
    return None if value is None else str(value)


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
