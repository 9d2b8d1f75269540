"""A run in a home: ingest loads the last state, and persist stores the next.

The caller holds the dataset's lock, and starts over on `VersionTaken`.
"""

import logging
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

from mvce.base.arrays import Ints
from mvce.base.errors import MvceError
from mvce.base.options import Options, length_of
from mvce.monitor.guard.actions import Action
from mvce.monitor.guard.held import HeldRows
from mvce.monitor.guard.ledger import WATCHES
from mvce.monitor.guard.rounds import Reference
from mvce.monitor.guard.stage import Before
from mvce.pipeline import guarding, step
from mvce.pipeline.meter import Meter
from mvce.pipeline.state import Intake, State
from mvce.pipeline.store import catalog, failures, manifest
from mvce.pipeline.store.cache import Checkpoints, StageCache
from mvce.pipeline.store.folder import FolderBackend
from mvce.pipeline.store.home import DatasetStore, local_folder
from mvce.pipeline.store.incidents import StoredLedger
from mvce.pipeline.store.lookup import require_versions
from mvce.pipeline.store.results import Attached, Entries, VersionTaken
from mvce.pipeline.versioning import Outcome, advance, fingerprint_of, same_input
from mvce.sources.ingest import open_files
from mvce.sources.manifest import Manifest, digest
from mvce.sources.parquet.dataset import FileDataset
from mvce.sources.schema.choice import Labels
from mvce.sources.staging import prune

TRIMMED = "trimmed-1.npy"  # the number is its format
_log = logging.getLogger(__name__)


class Ingested(NamedTuple):
    """The sources as they are now, and the dataset as the last run left it."""

    dataset: FileDataset
    last: State
    earlier: Manifest | None  # the last listing
    unchanged: bool  # whether this listing is the same


class HomeRun:
    """One run of a dataset, from loading its last state to storing the next."""

    def __init__(self, store: DatasetStore, meter: Meter) -> None:
        self.store, self.meter = store, meter
        self._ledger = StoredLedger(store, None, 0)  # until `ingest` has found the newest
        self._newly_held: list[Path] = []
        self._folder = TemporaryDirectory(prefix="mvce-")  # they may be more than memory holds

    def close(self) -> None:
        self._folder.cleanup()

    def ingest(self, sources: Sequence[str]) -> Ingested:
        """List the sources, and open only the files that the last manifest does not vouch for."""
        store, options = self.store, self.meter.options
        last = self._last_state()  # before the listing, so that no version has older data
        manifest.fetch_layouts(store)
        earlier = manifest.read(store)
        notation = last.version.source.get("notation") if last.version else None
        if options.guard and options.span:  # a period's envelope has rows from before the window
            options = replace(
                options, window=f"{2 * length_of(str(options.window)).total_seconds():f}s"
            )
        dataset = open_files(
            sources,
            options,
            store.staged,
            earlier.files if earlier else (),
            Labels(options.labels),
            notation if isinstance(notation, dict) else {},
        )
        origin = tuple(dataset.origin["sources"])
        listed = Manifest(origin, dataset.columns, dataset.fingerprint, dataset.files)
        if listed != earlier:
            manifest.write(store, listed)
            catalog.keep_up(store, quiet=True)  # if it is busy, persist tries again and says so
        prune(store.staged, dataset.files)
        return Ingested(dataset, last, earlier, listed == earlier)

    def guard(self, intake: Intake, last: State, action: Action) -> Intake:
        self._newly_held.clear()
        results, earlier = self.store.results, None
        if (number := action.revert) is not None:
            earlier = Reference(
                results.load(number), self._trimmed(results.entries(number), number)
            )
        name = self.store.name
        return guarding.guard(self.meter, name, intake, last, action, self._record, earlier)

    def stage_cache(self, intake: Intake, last: State) -> StageCache:
        """The cache of the stages' values for these very rows."""
        meter = self.meter

        def checked(compute: Callable[[], Any]) -> Any:
            before, value = meter.rows_read, compute()
            if meter.rows_read > before:  # a value from two states of a file must not be kept
                intake.listed.check_unchanged()
            return value

        fingerprint, rows = fingerprint_of(intake), intake.admitted
        keys = None if rows is intake.recent else [block.key for block in rows.blocks]
        cache = StageCache(self.store, digest(fingerprint, keys), checked)
        cache.follow(last.version, same_input=same_input(last.version, fingerprint))
        return cache

    def persist(self, last: State, outcome: Outcome) -> None:
        """Store a new version, whole or not at all."""
        store, after = self.store, outcome.state
        if not outcome.is_new:
            if store.results.versions(last.number - 1):
                raise VersionTaken(f"Another run has stored version {last.number} of {store.name}.")
            return
        files: dict[str, bytes] = {}
        if (guard := after.guard) and (guard.ledger.cases or outcome.version.options.get("guard")):
            files |= guard.ledger.to_files()
            files |= {WATCHES: guard.watches.to_bytes()} if guard.watches else {}
            if guard.ledger.cases:
                store.raise_format()
        if after.trimmed is not None and len(after.trimmed):
            np.save(file := BytesIO(), after.trimmed, allow_pickle=False)
            files[TRIMMED] = file.getvalue()
        self._ledger.keep_inherited()
        store.results.add(outcome.version, Attached(files, self._ledger.entries, self._newly_held))

    def tidy(self, last: State, outcome: Outcome) -> None:
        """The work after a version is safe, which only saves time or room later."""
        store = self.store
        failures.clear(store)
        if outcome.state.checkpoint is not last.checkpoint:
            Checkpoints(store).put(outcome.version, outcome.state.checkpoint)
        self._ledger.note_none_inherited()
        if keep := self.meter.options.keep:
            try:
                if gone := store.results.versions()[:-keep]:
                    if not outcome.is_new:
                        self._ledger.keep_inherited()
                    store.results.delete(gone)
            except (OSError, MvceError) as why:
                _log.warning("--keep could not delete old versions of %s: %s", store.name, why)
        catalog.keep_up(store, outcome.version if outcome.is_new else None)

    def _last_state(self) -> State:
        found = self._ledger = StoredLedger.newest(self.store)
        version, number = found.version, found.number
        guard = Before(found.ledger, found.watches(), None, found.held_rows)
        if not (version and found.is_sound):
            return State(version, number + 1, guard=guard)
        checkpoint = Checkpoints(self.store).get(version)
        return State(version, number + 1, checkpoint, guard, self._trimmed(found.entries, number))

    def _trimmed(self, entries: Entries, version: int) -> Ints | None:
        if TRIMMED not in entries:
            return None
        content = self.store.results.attachment(entries[TRIMMED], version)
        return np.asarray(np.load(BytesIO(content), allow_pickle=False))

    def _record(self, rows: HeldRows) -> None:
        path = Path(self._folder.name, str(len(self._newly_held)))
        path.write_bytes(rows.to_bytes())
        self._newly_held.append(path)


def refresh(
    store: DatasetStore, sources: Sequence[str], options: Options, action: Action | None = None
) -> Outcome:
    """A whole run in a home, with no Prefect, no retries and no cache of the stages' values."""
    meter, action = Meter(options), action or Action()
    with store.locked(), closing(HomeRun(store, meter)) as run:
        with meter.timing("ingest"):
            dataset, last, _, meter.cached["ingest"] = run.ingest(sources)
        intake = step.windowed(meter, dataset, last)
        if guarding.is_needed(options, last, action):
            with meter.timing("guard"):
                intake = run.guard(intake, last, action)
        outcome = advance(meter, store.name, last, intake, step.find(meter, intake.admitted, last))
        run.persist(last, outcome)
        run.tidy(last, outcome)
    return outcome


def forget(store: DatasetStore, keep: int) -> list[int]:
    """Delete the versions before the newest so many that can be read, and return which went.

    The incidents stay. With 0, they go too, and so does the cache.
    """
    if store.name not in store.backend.folders("cache"):
        require_versions(store)
    store.results.latest()  # refuses a newer format
    with store.locked():
        gone = store.results.versions()
        if not keep:
            store.results.delete()
            store.backend.clear(store.told_key.rpartition("/")[0])
            store.backend.clear(store.cache_key)
            FolderBackend(local_folder(store.home)).clear(store.cache_key)
            return gone
        while gone and keep:
            keep -= store.results.is_whole(gone.pop())
        if gone:
            StoredLedger.newest(store).keep_inherited()
            store.results.delete(gone)
    return gone
