"""A run in a home: its stages are cached, and its result becomes a version."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

from mvce.options import Options
from mvce.pipeline.run import Run
from mvce.pipeline.versioning import newest, repeats, same_input, score_after, successor
from mvce.result import Result
from mvce.scan.scanner import Progress, Scanner
from mvce.sources.ingest import open_files
from mvce.sources.manifest import Manifest
from mvce.sources.parquet.dataset import FileDataset
from mvce.sources.staging import prune
from mvce.stages.repair import Proof
from mvce.stages.score import Scores
from mvce.stages.state import Checkpoint
from mvce.store import catalog, manifest
from mvce.store.cache import Checkpoints, StageCache
from mvce.store.home import DatasetStore
from mvce.store.results import VersionTaken

T = TypeVar("T")


class StoredRun(Run):
    """The caller holds the dataset's lock, and starts over on `VersionTaken`."""

    # These come from `ingest`, once the state of the data is known.
    dataset: FileDataset  # with no row trimmed
    last_manifest: Manifest | None
    previous: Result | None
    _number: int  # of the version that this run may add
    _cache: StageCache

    def __init__(self, store: DatasetStore, options: Options, progress: Progress | None) -> None:
        super().__init__(options, progress)
        self.store = store
        self._offered: set[str | None] = set()  # the times of the versions that it tried to add

    def ingest(self, data: Any) -> FileDataset:
        """List the sources, and open only the files that the last manifest does not vouch for."""
        store, staging = self.store, self.store.staged
        # Before the listing, so that no version is followed by one of older data.
        self.previous, self._number = newest(store)
        manifest.fetch_layouts(store)
        last = self.last_manifest = manifest.read(store)
        dataset = open_files(data, self.options, staging, last.files if last else ())
        sources = tuple(dataset.origin["sources"])
        listed = Manifest(sources, dataset.columns, dataset.fingerprint, dataset.files)
        if listed == last:
            self.hits["ingest"] += 1
        else:
            manifest.write(store, listed)
        catalog.keep_up(store, quiet=True)  # if it is busy, persist tries again and says so
        prune(staging, dataset.files)
        for counts in self.calls, self.hits:  # after a false start, the later stages begin anew
            for stage in set(counts) - {"ingest"}:
                del counts[stage]
        self.dataset, self._cache = dataset, StageCache(store, dataset.fingerprint)
        self._cache.follow(self.previous, same_input=same_input(self.previous, dataset.fingerprint))
        return dataset

    def cached(self, name: str, settings: Any, work: Callable[[], T]) -> T:
        def checked() -> T:
            before, value = self.rows_read, work()
            if self.rows_read > before:
                # A value from two states of a file must not be kept under the key of one.
                self.dataset.check_unchanged()
            return value

        value, hit = self._cache.get(name, settings, checked)
        self.hits[name] += hit
        return value

    def score(self, scanner: Scanner) -> Scores:
        untrimmed = self.scanner(self.dataset)
        return score_after(self.store, self.previous, scanner, untrimmed, self.options)

    def recount(self, count: Callable[[], int]) -> int:
        return self.cached("recount", None, count)

    def persist(self, conclude: Callable[[], Result], scores: Scores, proof: Proof) -> Result:
        return self.call("persist", lambda: self._add_version(conclude(), scores, proof))

    def on_stored(self, result: Result) -> None:
        """Called once the version is safe, before the slow work that only saves time later."""

    def _add_version(self, found: Result, scores: Scores, proof: Proof) -> Result:
        """Store the next version, unless the last one says the same. Either has this run's work."""
        store = self.store
        source = {**found.source, "fingerprint": self.dataset.fingerprint}
        found = replace(found, source=source, version=self._number, work=self.work(proof))
        result = self._repeated(found, proof)
        if result is None:
            result = successor(store, self.previous, found, scores)
            self._offered.add(result.finished_at)
            try:
                store.results.add(result)
            except VersionTaken:
                if (result := self._repeated(found, proof)) is None:
                    raise
        self.on_stored(result)
        keys = tuple(block.key for block in self.dataset.blocks)
        Checkpoints(store).put(result, Checkpoint(proof.state, keys))
        self._cache.prune()
        catalog.keep_up(store)
        return result

    def _repeated(self, found: Result, proof: Proof) -> Result | None:
        """The newest version, which may be a rival's, if it says what this run has found."""
        last, number = newest(self.store)
        if not (last and repeats(last, replace(found, version=number))):
            return None
        self.hits["persist"] += last.finished_at not in self._offered
        return replace(last, work=self.work(proof))
