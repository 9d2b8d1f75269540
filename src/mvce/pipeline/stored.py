"""The two ends of a run in a home: ingest loads the last state, and persist stores the next.

The caller holds the dataset's lock, and starts over on `VersionTaken`.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from mvce.base.options import Options
from mvce.monitor.guard.stage import Action
from mvce.pipeline import guarding, step
from mvce.pipeline.meter import Meter
from mvce.pipeline.state import Intake, State
from mvce.pipeline.store import catalog, manifest, unannounced
from mvce.pipeline.store.cache import Checkpoints, StageCache
from mvce.pipeline.store.folder import FolderBackend
from mvce.pipeline.store.home import DatasetStore, local_folder
from mvce.pipeline.store.lookup import stored
from mvce.pipeline.store.results import VersionTaken
from mvce.pipeline.versioning import Outcome, advance, fingerprint_of, same_input
from mvce.results.version import Version
from mvce.sources.ingest import open_files
from mvce.sources.manifest import Manifest, digest
from mvce.sources.parquet.dataset import FileDataset
from mvce.sources.schema.choice import Labels
from mvce.sources.staging import prune


class Ingested(NamedTuple):
    """The sources as they are now, and the dataset as the last run left it."""

    dataset: FileDataset
    last: State
    earlier: Manifest | None  # the last listing
    unchanged: bool  # whether this listing is the same


def ingest(store: DatasetStore, sources: Sequence[str], options: Options) -> Ingested:
    """List the sources, and open only the files that the last manifest does not vouch for."""
    # This comes before the listing, so that no version is followed by one of older data.
    previous, number = newest(store)
    manifest.fetch_layouts(store)
    earlier = manifest.read(store)
    notation = previous.source.get("notation") if previous else None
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
    last = State(previous, number, Checkpoints(store).get(previous) if previous else None)
    return Ingested(dataset, last, earlier, listed == earlier)


def stage_cache(store: DatasetStore, meter: Meter, intake: Intake, last: State) -> StageCache:
    """The cache of the stages' values for these very rows."""

    def checked(compute: Callable[[], Any]) -> Any:
        before, value = meter.rows_read, compute()
        if meter.rows_read > before:  # a value from two states of a file must not be kept
            intake.listed.check_unchanged()
        return value

    fingerprint, rows = fingerprint_of(intake), intake.admitted
    keys = None if rows is intake.recent else [block.key for block in rows.blocks]
    cache = StageCache(store, digest(fingerprint, keys), checked)
    cache.follow(last.version, same_input=same_input(last.version, fingerprint))
    return cache


def persist(store: DatasetStore, last: State, outcome: Outcome) -> None:
    """Store a new version, whole or not at all."""
    if outcome.is_new:
        unannounced.note(store, outcome.version)
        store.results.add(outcome.version, outcome.attached)
    elif max(store.results.versions(), default=0) >= last.number:
        raise VersionTaken(f"Another run has stored version {last.number} of {store.name}.")


def tidy(store: DatasetStore, last: State, outcome: Outcome) -> None:
    """The slow work after a version is safe, which only saves time later."""
    if outcome.state.checkpoint is not last.checkpoint:
        Checkpoints(store).put(outcome.version, outcome.state.checkpoint)
    catalog.keep_up(store)


def refresh(
    store: DatasetStore, sources: Sequence[str], options: Options, action: Action | None = None
) -> Outcome:
    """A whole run in a home, with no Prefect, no retries and no cache of the stages' values."""
    meter = Meter(options)
    with store.locked():
        with meter.timing("ingest"):
            dataset, last, _, meter.cached["ingest"] = ingest(store, sources, options)
        intake = step.windowed(meter, dataset, last)
        if guarding.is_needed(options, last, action or Action()):
            with meter.timing("guard"):
                intake = guarding.guard(meter, store, intake, last, action or Action())
        finding = step.find(meter, intake.admitted, last)
        outcome = advance(meter, store.name, last, intake, finding)
        persist(store, last, outcome)
        tidy(store, last, outcome)
    return outcome


def newest(store: DatasetStore) -> tuple[Version | None, int]:
    """The newest version that can be read, and the number of the next, as of one moment."""
    numbers = store.results.versions()
    return next(store.results.read(reversed(numbers)), None), max(numbers, default=0) + 1


def forget(store: DatasetStore, keep: int) -> list[int]:
    """Delete all but the newest versions, and return which went. With 0, the cache goes too."""
    if store.name not in store.backend.folders("cache"):
        stored(store)
    store.results.latest()  # refuses a newer format
    with store.locked():
        gone = store.results.versions()[: -keep or None]
        store.results.delete(gone if keep else None)
        if not keep:
            store.backend.clear(store.cache_key)
            FolderBackend(local_folder(store.home)).clear(store.cache_key)
    return gone
