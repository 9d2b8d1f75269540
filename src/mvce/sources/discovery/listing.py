"""From paths, folders, globs and URLs to the files that they stand for. No data is read."""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from mvce.base.errors import InputError, first_few, suggestion
from mvce.sources.discovery import formats, spark
from mvce.sources.lakes import refuse_inside, table_in, table_named
from mvce.sources.lakes.base import LakeTable
from mvce.sources.schema.partitions import Partition, is_partition, partition_of
from mvce.sources.storage import Entry, Storage, is_remote, storage_for
from mvce.sources.storage.disk import BROKEN_LINK
from mvce.sources.storage.locations import WILDCARD, Source, absolute

if TYPE_CHECKING:
    from mvce.sources.lakes.overlay import Overlay


class Listed(NamedTuple):
    """A data file."""

    entry: Entry
    partition: Partition
    declared: tuple[str, ...] = ()  # its table's columns, which are null if it lacks them
    overlay: "Overlay | None" = None


@dataclass
class Listing:
    """What some sources hold at one moment."""

    sources: list[str]
    files: dict[str, Listed] = field(default_factory=dict)
    ignored: list[str] = field(default_factory=list)  # files that do not look like data
    roots: list[str] = field(default_factory=list)  # the folders that were listed
    tables: dict[str, LakeTable] = field(default_factory=dict)  # by folder

    def add(self, table: LakeTable) -> list[Listed]:
        """Note a table, and give its files."""
        self.tables[table.folder] = table
        files = sorted(table.files, key=lambda file: file.entry.path)
        return [Listed(file.entry, file.partition, table.columns, file.overlay) for file in files]


def snapshot(sources: Iterable[Source]) -> dict[str, str]:
    """Each data file's stamp, with its table's. A source that is not there yet holds no files."""
    listing = list_sources(sources, strict=False)
    return {
        path: listed.entry.stamp + (listed.overlay.digest if listed.overlay else "")
        for path, listed in listing.files.items()
    }


def list_sources(sources: Iterable[Source], strict: bool = True) -> Listing:
    """The files of some sources, each once. If `strict`, a source with none is an error."""
    listing = Listing([absolute(source) for source in sources])
    checked: set[str] = set()
    for source in listing.sources:
        if table := table_named(source):
            listing.files |= {listed.entry.path: listed for listed in listing.add(table)}
            listing.roots.append(table.folder)
            continue
        storage = storage_for(source)
        root, patterns = _split(storage, source)
        walk = _Walk(storage, listing, root.path if root.stamp == "" else _parent(root.path))
        if walk.root not in checked and (len(listing.sources) > 1 or not root.stamp):
            checked.add(walk.root)
            refuse_inside(storage, walk.root, itself=bool(root.stamp or patterns))
        found = [_named(root, walk)] if root.stamp else walk.files(root, patterns)
        if strict and not found and source not in listing.tables:
            raise _nothing_at(source, root.path, patterns, walk)
        for listed in found:
            listing.files.setdefault(listed.entry.path, listed)
        listing.ignored += walk.ignored
        if not root.stamp:
            listing.roots.append(root.path)
    _drop_aliases(listing)
    listing.ignored = sorted(set(listing.ignored) - listing.files.keys())
    return listing


def _drop_aliases(listing: Listing) -> None:
    """Keep one path of a file that links reach by several: its own, or else one with keys.

    Other partitions hold other rows, even where they share a file to save space.
    """
    by_stamp: dict[str, list[Listed]] = {}
    for path, listed in listing.files.items():
        if not is_remote(path):  # a local stamp has the inode and its times
            by_stamp.setdefault(listed.entry.stamp, []).append(listed)
    for same in (same for same in by_stamp.values() if len(same) > 1):
        same.sort(key=lambda f: (not f.partition, os.path.realpath(f.entry.path) != f.entry.path))
        seen = [same[0].partition]
        for listed in same[1:]:
            if listed.partition and listed.partition not in seen:
                seen.append(listed.partition)
            else:
                listing.ignored.append(listing.files.pop(listed.entry.path).entry.path)


class _Walk:
    """Collects the data files under one root."""

    def __init__(self, storage: Storage, listing: Listing, root: str) -> None:
        self.storage, self.listing, self.root = storage, listing, root
        self.ignored: list[str] = []
        self._verdicts: dict[str, int] = {}
        self._seen: set[str] = set()
        self._parts: dict[str, set[str] | None] = {}
        self._linked: list[Iterator[Listed]] = []

    def files(self, root: Entry, patterns: Sequence[str]) -> list[Listed]:
        """Files such as notes.txt count as data only where no file is plainly Parquet."""
        found = list(self._matches(root, patterns) if patterns else self._folder(root.path, False))
        while self._linked:
            found += self._linked.pop(0)
        verdicts = [self._verdicts.get(file.entry.path, formats.DATA) for file in found]
        least = formats.least_sure((file.entry.name for file in found), verdicts)
        model = next((f.entry for f in found if f.entry.name.endswith((".csv", ".tsv"))), None)
        kept = []
        for file, verdict in zip(found, verdicts, strict=True):
            note = verdict == formats.UNSURE and model and formats.is_prose(file.entry, model)
            if verdict <= least and not note and self._is_committed(file.entry.path):
                kept.append(file)
            else:
                self.ignored.append(file.entry.path)
        return kept

    def _is_committed(self, path: str) -> bool:
        """Whether a file counts, if it is in the folder of a Spark streaming job."""
        top, place = spark.place_of(path)
        if top not in self._parts:
            streamed = spark.LOG in self.storage.names(top)
            self._parts[top] = spark.committed_parts(self.storage, top) if streamed else None
        return (parts := self._parts[top]) is None or place in parts

    def _matches(self, folder: Entry, patterns: Sequence[str]) -> Iterator[Listed]:
        pattern, rest = patterns[0], patterns[1:]
        if pattern == "**" and not rest:
            yield from self._folder(folder.path, False)
            return
        if not WILDCARD.search(pattern):
            table_in(self.storage, folder.path, self.storage.names(folder.path), loose=True)
            child = self.storage.entry(f"{folder.path.rstrip('/')}/{pattern}")
            children = matched = [child] if child else []
        else:
            children = self.storage.children(folder.path)
            table_in(self.storage, folder.path, [c.name for c in children], loose=True)
            matched = [
                child
                for child in children
                if (child.name == pattern or fnmatchcase(child.name, pattern))
                and (not _hidden(child) or pattern[0] in "._")
            ]
        if pattern == "**":
            if not self._first_visit(f"**{len(rest)}", folder.path):
                return
            yield from self._matches(folder, rest)
            rest = patterns
        if not rest:
            files = [child for child in matched if child.stamp]
            committed = any(child.name == "_SUCCESS" for child in children)
            yield from self._data(folder.path, files, committed, sure=not pattern.endswith("*"))
        for child in matched:
            if not child.stamp:
                below = self._matches(child, rest) if rest else self._folder(child.path, False)
                yield from self._links_last(child, below)

    def _folder(self, folder: str, committed: bool) -> Iterator[Listed]:
        if not self._first_visit("", folder):
            return
        children = self.storage.children(folder)
        names = [child.name for child in children]
        if table := table_in(self.storage, folder, names):
            yield from self.listing.add(table)
            return
        committed = committed or "_SUCCESS" in names
        visible = [child for child in children if not _hidden(child)]
        self.ignored += [c.path for c in children if c.stamp and formats.set_aside(c.name)]
        yield from self._data(folder, [c for c in visible if c.stamp], committed, sure=False)
        for child in visible:
            if not child.stamp:
                yield from self._links_last(child, self._folder(child.path, committed))

    def _links_last(self, folder: Entry, files: Iterator[Listed]) -> Iterable[Listed]:
        """A folder is visited once, and must not lose its key to a link: latest → year=2024."""
        if is_remote(folder.path) or not Path(folder.path).is_symlink():
            return files
        self._linked.insert(0 if is_partition(folder.name) else len(self._linked), files)
        return ()

    def _data(
        self, folder: str, files: Iterable[Entry], committed: bool, sure: bool
    ) -> Iterator[Listed]:
        partition = partition_of(folder, self.root)
        for entry in files:
            verdict = (
                formats.DATA if sure and not entry.name.startswith("~$") else formats.judge(entry)
            )
            if verdict == formats.OTHER or formats.empty_part(entry, committed):
                self.ignored.append(entry.path)
                continue
            self._verdicts[entry.path] = verdict
            yield Listed(_regular(entry), partition)

    def _first_visit(self, purpose: str, folder: str) -> bool:
        """Links can lead back to a folder, and round and round."""
        place = purpose + (folder if is_remote(folder) else os.path.realpath(folder))
        first = place not in self._seen
        self._seen.add(place)
        return first


def _split(storage: Storage, source: str) -> tuple[Entry, list[str]]:
    """The longest start of a source that exists as typed, and the patterns that follow it.

    So brackets and stars in a real name need no escaping.
    """
    path, patterns = source, list[str]()
    while not (entry := storage.entry(path)) or (entry.stamp and patterns):
        if is_remote(path) and not WILDCARD.search(path):
            return Entry(path), patterns
        patterns.insert(0, path.rpartition("/")[2])
        path = _parent(path)
    return entry, patterns


def _parent(path: str) -> str:
    return path.rpartition("/")[0] or "/"


def _hidden(entry: Entry) -> bool:
    """Writers keep markers, checksums and unfinished work under names that start with . or _."""
    if (name := entry.name)[0] in "._":
        return bool(entry.stamp) or not is_partition(name)
    return name == "lost+found"


def _named(entry: Entry, walk: _Walk) -> Listed:
    return Listed(_regular(entry), partition_of(walk.root, walk.root))


def _regular(entry: Entry) -> Entry:
    if entry.stamp == BROKEN_LINK:
        raise InputError(f"{entry.path} is a link to a file that is gone. Mend or remove it.")
    if is_remote(entry.path) and re.search(r"/\.?/", entry.path.partition("://")[2]):
        raise InputError(f"Cannot read {entry.path}, since its key has // or /./ in it. Rename it.")
    if entry.size < 0:
        raise InputError(
            f"{entry.path} is a pipe or a device, and the data is read more than once. "
            "Save it to a file first."
        )
    return entry


def _nothing_at(source: str, root: str, patterns: Sequence[str], walk: _Walk) -> InputError:
    if walk.ignored:
        names = first_few((path.rpartition("/")[2] for path in walk.ignored), 4)
        return InputError(
            f"{source} holds no data files, only {names}. To read one of those, name it."
        )
    if any(WILDCARD.search(pattern) for pattern in patterns):
        return InputError(f"No file matches {source}. Check the path or the pattern.")
    if patterns == ["-"]:
        return InputError(
            "Standard input can only be the one source of a command that stores nothing. "
            "Save it to a file first."
        )
    if patterns:
        hint = suggestion(patterns[0], walk.storage.names(root)) or " Check the path."
        return InputError(f"{source} does not exist.{hint}")
    return InputError(f"{source} holds no data files. Check the path.")
