"""The folder of a Spark streaming job, whose log lists the parts that were committed."""

import json
import re
from urllib.parse import unquote

from mvce.base.errors import InputError
from mvce.sources.schema.partitions import is_partition
from mvce.sources.storage import Storage

LOG = "_spark_metadata"
_BATCH = re.compile(r"(\d+)(\.compact)?")


def place_of(path: str) -> tuple[str, str]:
    """The folder above a file's partitions, and its path from there. A moved folder keeps that."""
    top, _, below = path.rpartition("/")
    while is_partition(name := top.rpartition("/")[2]):
        top, below = top.rpartition("/")[0], f"{name}/{below}"
    return top, below


def committed_parts(storage: Storage, folder: str) -> set[str]:
    """The places of the files in a folder's log. A compacted batch stands for all before it."""
    entries = storage.children(f"{folder}/{LOG}")
    batches = sorted((int(m[1]), bool(m[2]), e) for e in entries if (m := _BATCH.fullmatch(e.name)))
    start = max((number for number, compact, _ in batches if compact), default=0)
    parts: set[str] = set()
    for entry in (entry for number, _, entry in batches if number >= start):
        with storage.open(entry.path, entry.stamp) as file:
            lines = file.read().splitlines()
        try:
            if lines[0].strip() != b"v1":
                raise ValueError
            for part in map(json.loads, filter(None, lines[1:])):
                place = place_of(unquote(part["path"]))[1]
                (parts.add if part["action"] == "add" else parts.discard)(place)
        except (ValueError, LookupError, TypeError):
            raise InputError(
                f"Cannot read {entry.path}, which says what a Spark streaming job committed. "
                "Restore it, or export the table with Spark."
            ) from None
    return parts
