"""Fingerprints, which let a file that was touched, copied or renamed keep what is known of it."""

from collections.abc import Sequence

import xxhash

from mvce.sources.manifest import SourceFile, digest
from mvce.sources.storage import Entry, is_remote
from mvce.sources.storage.disk import Disk

HASHED_BYTES = 2**30  # of new files in one run; hashing more would slow a large first run
_PIECE = 2**18  # stays in the processor's cache between the read and the hash
_BY_CONTENT = "xxh3:"


def worth_hashing(new: Sequence[Entry], earlier: Sequence[SourceFile]) -> set[str]:
    """The local files to hash: any that may be an earlier one, and the first of the rest."""
    sizes = {file.size for file in earlier if file.fingerprint.startswith(_BY_CONTENT)}
    chosen, room = set(), HASHED_BYTES
    for entry in new:
        if is_remote(entry.path) or "+" in entry.stamp:  # a database with a log is two files
            continue
        if entry.size in sizes:
            chosen.add(entry.path)
        elif entry.size <= room:
            chosen.add(entry.path)
            room -= entry.size
    return chosen


def fingerprint(entry: Entry, tag: str, hashed: bool) -> str:
    """By content, by an object's ETag, or else by the stamp, which any write changes."""
    if tag:
        return f"etag:{digest(tag, entry.size)}"
    if not hashed:
        return f"stamp:{digest(entry.stamp, entry.path if is_remote(entry.path) else '')}"
    state, piece = xxhash.xxh3_128(), memoryview(bytearray(min(_PIECE, entry.size + 1)))
    with Disk().open(entry.path, entry.stamp) as file:
        while count := file.readinto(piece):
            state.update(piece[:count])
    return _BY_CONTENT + state.hexdigest()
