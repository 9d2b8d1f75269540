"""Ingest: list the files, stage what is not plain Parquet, and settle the columns."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar, cast

from mvce.base.options import Options
from mvce.base.threads import cores
from mvce.sources.discovery import formats
from mvce.sources.discovery.fingerprints import fingerprint, worth_hashing
from mvce.sources.discovery.listing import Listed, Listing, list_sources
from mvce.sources.discovery.pruning import Pruning, prune_by_keys
from mvce.sources.long_table import long_table
from mvce.sources.manifest import NOTED, REVISION, SourceFile, digest, reading_of, text_facts
from mvce.sources.notation import settle_notation
from mvce.sources.parquet.dataset import FileDataset
from mvce.sources.parquet.raw_files import RawFiles
from mvce.sources.parquet.reader import Footers
from mvce.sources.parquet.survey import surveyed
from mvce.sources.parquet.times import dates_in_paths, outside_window
from mvce.sources.schema.choice import NO_LABELS, Labels
from mvce.sources.schema.partitions import key_types
from mvce.sources.staging import Layouts, Staging
from mvce.sources.storage import is_remote, settle, storage_for, tag_of
from mvce.sources.storage.locations import Source
from mvce.sources.transforms.filter import NoRows, filtered, nothing_kept

T = TypeVar("T")
R = TypeVar("R")

_REQUESTS = 16  # in flight to an object store


def open_files(
    sources: Sequence[Source],
    options: Options,
    staging: Path | None = None,
    earlier: Sequence[SourceFile] = (),
    labels: Labels = NO_LABELS,
    notation: Mapping[str, Any] = {},
) -> FileDataset:
    """The dataset of some files, folders, globs and URLs."""
    listing = list_sources(sources)
    more = len(sources) - 1
    label = listing.sources[0] + (f" (with {more:,} more)" if more else "")
    partitions = {path: listed.partition for path, listed in listing.files.items()}
    declared = {key: t for table in listing.tables.values() for key, t in table.key_types.items()}
    types = key_types(partitions.values(), declared)
    footers = Footers({path: file.overlay for path, file in listing.files.items() if file.overlay})
    layouts = Layouts(Staging(staging))
    empty = RawFiles(label, options, layouts, labels, key_types=types, footers=footers)

    def kept(pruning: Pruning) -> tuple[RawFiles, dict[str, Any]]:
        intake = _Intake(listing, replace(empty, pruning=pruning), earlier)
        files, settled = intake.in_one_notation(intake.files(), notation)
        raw = replace(intake.raw, files=files)
        if not any(file.rows or file.filtered for file in raw.files):
            if pruning.excluded:
                raise nothing_kept(label, options)
            raise NoRows(f"{label} has no rows. Check the source.")
        raw = surveyed(raw, notation, earlier)
        return cast(RawFiles, filtered(raw, options)), {**settled, **raw.notation}

    # Files that are never opened still show by their paths how dates are written.
    notation = {**notation, **dates_in_paths(partitions.values(), options, notation)}
    pruning = prune_by_keys(partitions, types, options, notation)
    left = {path: keys for path, keys in partitions.items() if path not in pruning.excluded}
    old, newest, future = outside_window(left, options, notation)
    raw = None
    if old and newest:
        with suppress(NoRows):
            raw, settled = kept(pruning._replace(excluded=pruning.excluded | old))
    if raw is None or not any(file.rows for file in raw.files if file.path in newest):
        raw, settled = kept(pruning)  # the newest files have no rows, so the window ends earlier
    if any(file.filtered for file in raw.files if file.path in raw.pruning.kept):
        # A column has a key's name and other values, so the paths cannot tell.
        raw, settled = kept(Pruning())
    dataset = raw.coordinates()
    origin = {**dataset.origin, **_origin(listing, dataset.files, settled), **long_table(dataset)}
    unopened = len(future & raw.pruning.excluded)
    dataset.origin = origin | ({"files_after": unopened} if unopened else {})
    dataset.roots = listing.roots
    return dataset


class _Intake:
    """Brings each listed file to the point where it can be scanned."""

    def __init__(self, listing: Listing, raw: RawFiles, earlier: Sequence[SourceFile]) -> None:
        self.listed = [f for path, f in listing.files.items() if path not in raw.pruning.excluded]
        self.raw = replace(
            raw,
            declared={path: listed.declared for path, listed in listing.files.items()},
            spread=self.spread,
        )
        self.staging, self.earlier = raw.layouts.staging, earlier
        self._remote = any(map(is_remote, listing.files))
        self._before = {file.path: file for file in earlier}
        self._hashed: set[str] = set()
        self._recipe = digest(REVISION, reading_of(raw.options, raw.labels))

    def files(self) -> list[SourceFile]:
        """Every file. Only those that `earlier` does not vouch for are opened."""
        done = {item.entry.path: file for item in self.listed if (file := self._recalled(item))}
        todo = [item for item in self.listed if item.entry.path not in done]
        fresh = [item.entry for item in todo if not self._unchanged(item)]
        if self.staging.persistent:
            self._hashed = worth_hashing(fresh, self.earlier)
        settle(fresh)
        identified = list(self.spread(self._identified, todo))
        # Staging takes the memory budget and every core, so it goes one file at a time.
        done.update((file.path, self._staged(file, kind)) for file, kind in identified)
        return [done[item.entry.path] for item in self.listed]

    def in_one_notation(
        self, files: Sequence[SourceFile], kept: Mapping[str, Any]
    ) -> tuple[list[SourceFile], dict[str, Any]]:
        """The files, read with the decimal mark that all of them call for; and the notation."""
        by_path = {file.path: file for file in files}

        def reread(path: str, mark: str) -> None:
            file = replace(by_path[path], condition="", widths={}, filled={}, shown=None)
            by_path[path] = self._staged(file, formats.TEXT, mark)

        settled = settle_notation({file.path: file.guessed for file in files}, reread, kept)
        return list(by_path.values()), settled

    def spread(self, work: Callable[[T], R], items: Sequence[T]) -> Iterable[R]:
        """Map in order, on threads for requests and hashing. Local footers gain nothing."""
        if len(items) < 2 or not (self._remote or self._hashed):
            return map(work, items)
        size = 1 if self._remote else max(1, min(64, len(items) // (4 * cores())))
        pool = ThreadPoolExecutor(_REQUESTS if self._remote else cores())
        try:
            runs = (items[at : at + size] for at in range(0, len(items), size))
            return [r for run in pool.map(lambda run: list(map(work, run)), runs) for r in run]
        finally:
            pool.shutdown(cancel_futures=True)

    def _unchanged(self, listed: Listed) -> SourceFile | None:
        before = self._before.get(listed.entry.path)
        return before if before and before.stamp == listed.entry.stamp else None

    def _recipe_of(self, listed: Listed) -> str:
        return digest(self._recipe, listed.overlay.digest) if listed.overlay else self._recipe

    def _recalled(self, listed: Listed) -> SourceFile | None:
        file = self._unchanged(listed)
        if not file or (file.recipe, file.partition) != (self._recipe_of(listed), listed.partition):
            return None
        staged = {file.parquet, file.whole} - {file.path, ""}
        if all(Path(copy).is_file() for copy in staged) and self.raw.layouts.recall(file.layout):
            return file
        return None

    def _identified(self, listed: Listed) -> tuple[SourceFile, str]:
        """A file with its fingerprint and format; and, if it is Parquet, with its footer read."""
        entry, kind, tag = listed.entry, formats.PARQUET, ""
        if not (formats.named_parquet(entry.name) and entry.size > formats.STUB):
            with storage_for(entry.path).open(entry.path, entry.stamp) as source:
                kind = formats.format_of(entry.path, source.read(formats.HEAD))
                tag = tag_of(source)
        file = SourceFile(
            entry.path,
            entry.size,
            entry.stamp,
            parquet=entry.path,
            whole=entry.path,
            tag=tag,
            partition=listed.partition,
            recipe=self._recipe_of(listed),
        )
        if kind == formats.PARQUET:
            file = self.raw.described(file)
        if self.staging.persistent:
            before = self._unchanged(listed)
            known = before and before.fingerprint.partition("+")[0]
            known = known or fingerprint(entry, file.tag, entry.path in self._hashed)
            known += f"+{file.overlay}" if file.overlay else ""
            file = replace(file, fingerprint=known, content=known)
        return file, kind

    def _staged(self, file: SourceFile, kind: str, decimal: str | None = None) -> SourceFile:
        if kind == formats.PARQUET:
            return file
        from mvce.sources.convert.staged import staged

        raw = self.raw
        return raw.described(staged(file, kind, raw.options, raw.labels, self.staging, decimal))


def _origin(
    listing: Listing, files: Sequence[SourceFile], notation: Mapping[str, Any]
) -> dict[str, Any]:
    versions: dict[str, dict[str, int | None]] = {}
    for folder, table in listing.tables.items():
        versions.setdefault(table.note, {})[folder] = table.version
    notes = {
        **versions,
        "text": text_facts({file.path: file.guessed for file in files}),
        "notation": notation,
        "ignored": listing.ignored[:NOTED],
        "ignored_files": len(listing.ignored),
    }
    facts = {"sources": listing.sources, "files": sum(file.rows > 0 for file in files)}
    return facts | {name: note for name, note in notes.items() if note}
