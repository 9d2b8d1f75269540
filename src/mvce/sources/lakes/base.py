"""What a table format offers."""

from collections.abc import Callable, Collection
from typing import NamedTuple

from mvce.sources.schema.partitions import Partition
from mvce.sources.storage import Entry, Storage


class LakeTable(NamedTuple):
    """A table as its log has it now."""

    version: int
    columns: tuple[str, ...]
    text: set[str]  # the columns that hold text, though a partition's value may look like a number
    files: list[tuple[Entry, Partition]]


class TableFormat(NamedTuple):
    """How to tell a table's folder from the names in it, and how to list its current files."""

    name: str  # with its article, for messages
    holds: Callable[[Storage, str, Collection[str]], bool]
    read: Callable[[Storage, str], LakeTable] | None = None  # None if it is only refused
