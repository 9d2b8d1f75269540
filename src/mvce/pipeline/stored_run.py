"""A run in a home: its stages are cached, and its result becomes a version."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np

from mvce.base.arrays import Ints
from mvce.base.errors import InputError
from mvce.base.keys import KeyIndex
from mvce.base.options import STAGES, Options, options_in
from mvce.method.groups import conclude as groups
from mvce.method.groups.fitter import outside
from mvce.method.groups.solve import Solved
from mvce.method.groups.state import PackedGroups
from mvce.method.stages.repair import Proof
from mvce.method.stages.score import Scores, score
from mvce.method.trim.choice import choose_outliers
from mvce.method.trim.passes import TakeRows
from mvce.method.trim.remask import hidden_ids, hidden_rows
from mvce.monitor.guard.identity import value_hashes
from mvce.monitor.guard.stage import NOTHING_HELD, Action, Guard, Guarded, Listing, require_held
from mvce.pipeline.guarding import attachments, standard_for
from mvce.pipeline.refresh import score_after
from mvce.pipeline.run import F, Run
from mvce.pipeline.store import catalog, manifest, unannounced
from mvce.pipeline.store.cache import Checkpoints, StageCache
from mvce.pipeline.store.checkpoint import Checkpoint
from mvce.pipeline.store.home import DatasetStore
from mvce.pipeline.store.results import VersionTaken
from mvce.pipeline.versioning import Growth, newest, repeats, same_input, successor
from mvce.results.groups import Groups, fits_of, key_of
from mvce.results.result import Result
from mvce.results.version import Version
from mvce.scan.dataset import Dataset
from mvce.scan.rows import Rows
from mvce.scan.scanner import Progress, Scanner
from mvce.sources.ingest import open_files
from mvce.sources.manifest import Manifest, digest
from mvce.sources.parquet.dataset import FileDataset
from mvce.sources.schema.choice import Labels
from mvce.sources.staging import prune
from mvce.sources.transforms.labels import Labelled
from mvce.sources.transforms.mask import Masked, Outliers
from mvce.sources.transforms.subset import Subset, without

T = TypeVar("T")

# What must be the same for the last run's state to serve. The blocks' keys speak for the reading.
_SHAPE_THE_STATE = options_in("score")
_SHAPE_THE_GROUPS = set(options_in(*STAGES[1:-1])) - {"window", "until", "memory"}


class StoredRun(Run):
    """The caller holds the dataset's lock, and starts over on `VersionTaken`."""

    persistent = True
    action = Action()

    # These come from `ingest` and `guard`, once the state of the data is known.
    dataset: FileDataset  # as it was listed
    last_manifest: Manifest | None
    previous: Version | None
    guarded: Guarded
    _number: int  # of the version that this run may add
    _windowed: Dataset
    _admitted: Dataset  # less the held rows
    _fingerprint: str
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
        vars(self).pop("_checkpoint", None)
        manifest.fetch_layouts(store)
        last = self.last_manifest = manifest.read(store)
        earlier, labels = last.files if last else (), Labels(self.options.labels)
        notation = self.previous.source.get("notation") if self.previous else None
        notation = notation if isinstance(notation, dict) else {}
        dataset = self.dataset = open_files(data, self.options, staging, earlier, labels, notation)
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
        return dataset

    def window(self, dataset: Dataset) -> Dataset:
        self.times = self._checkpoint.times if self._checkpoint and self._same(["time"]) else {}
        return super().window(dataset)

    def guard(self, dataset: Dataset) -> Dataset:
        """Rows that a version holds stay out of the next, with or without --guard."""
        last, self.guarded = self.previous, NOTHING_HELD
        if last and (self.options.guard or last.rows_held or self.action != Action()):
            self.guarded = self.unless_idle("guard", lambda: self._guarded(dataset, last))
        self._windowed = self._admitted = dataset
        if self.guarded.held:
            self._admitted = without(dataset, self.guarded.ids)
            if not self._admitted.blocks:
                raise InputError(
                    f"Every row of {dataset.label} is held, so none is left to cover. If the "
                    f"change is here to stay, run `mvce accept {self.store.name}`."
                )
        listed = self.dataset.fingerprint
        self._fingerprint = digest(listed, self.span) if self.span else listed
        rows = [block.key for block in self._admitted.blocks] if self.guarded.held else None
        self._cache = StageCache(self.store, digest(self._fingerprint, rows))
        self._cache.follow(last, same_input=same_input(last, self._fingerprint))
        return self._admitted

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

    def trim(self, scanner: Scanner) -> Outliers | None:
        earlier = self._checkpoint if self._same(_SHAPE_THE_STATE) else None
        ranking = earlier.ranking if earlier else None
        return choose_outliers(scanner, self.options, ranking, persistent=True)

    def score(self, scanner: Scanner) -> Scores:
        last, options = self.previous, self.options
        if not (isinstance(last, Result) and self._same([]) and self._checkpoint):
            return score(scanner, options, persistent=True)
        untrimmed, usable = self.scanner(self._admitted), self._same(_SHAPE_THE_STATE)
        return score_after(last, self._checkpoint, scanner, untrimmed, options, usable=usable)

    def recount(self, count: Callable[[], int]) -> int:
        return self.cached("recount", None, count)

    @property
    def earlier_groups(self) -> PackedGroups | None:
        return (
            self._checkpoint.groups if self._same(_SHAPE_THE_GROUPS) and self._checkpoint else None
        )

    def persist(
        self, conclude: Callable[[], Result], scores: Scores, proof: Proof, scanner: Scanner
    ) -> Result:
        def add() -> Result:
            dataset, ranking, hidden, trimmed = scanner.dataset, None, None, []
            if isinstance(dataset, Masked):
                ranking, hidden = (
                    dataset.outliers and dataset.outliers.ranking,
                    hidden_rows(dataset),
                )
                if self.options.guard:
                    take = TakeRows(hidden_ids(dataset), len(dataset.columns))
                    trimmed = [hidden or self.scanner(dataset.whole).run(take, "trim")]
            growth = Growth(
                scores.new_rows, scores.new_rows_outside, proof.final.support.rows.values
            )
            state = {"state": proof.state, "ranking": ranking, "hidden": hidden}
            return self._add_version(conclude(), [growth], trimmed, lambda: state)

        return self.call("persist", add)

    def persist_groups(self, dataset: Dataset, solved: Solved) -> Groups:
        def add() -> Groups:
            labels = groups.row_labels(dataset, solved, self.options, self.earlier_groups)
            found = groups.conclude(dataset, solved, labels, self.options, self.work())
            growth, trimmed = [], []
            for group in groups.in_order(solved):
                fit, kept, *_ = solved.states[group]
                new, out = (
                    (None, None) if solved.arrivals is None else solved.arrivals.get(group, (0, 0))
                )
                growth.append(Growth(new, out, fit.support.rows.values))
                trimmed += (
                    [outside(fit.ellipsoid, kept)] if fit.trimmed and self.options.guard else []
                )
            return self._add_version(
                found, growth, trimmed, lambda: {"groups": groups.packed(dataset, solved, labels)}
            )

        return self.call("persist", add)

    def on_stored(self, result: Version) -> None:
        """Called once the version is safe, before the slow work that only saves time later."""

    @cached_property
    def _checkpoint(self) -> Checkpoint | None:
        return Checkpoints(self.store).get(self.previous) if self.previous else None

    def _same(self, options: Iterable[str]) -> bool:
        """Whether the previous version has this run's columns, and its values of some options."""
        if not self.previous or tuple(self.previous.columns) != self.dataset.columns:
            return False
        then, now = self.previous.options, self.options.changed()
        return all(then.get(name) == now.get(name) for name in options)

    def _guarded(self, dataset: Dataset, last: Version) -> Guarded:
        options, action = self.options, self.action
        held = self.store.results.held(last.version or 0)
        if action.accept is not None:
            require_held(held, action.accept, self.store.name)
        standard = standard_for(self.store, last, dataset.columns, options, action)
        scanner = self.scanner(
            Labelled(dataset, list(options.labels)) if options.labels else dataset
        )
        listing = self._checkpoint.listing if self._checkpoint else None
        return Guard(dataset, scanner, options, self._number, action)(standard, held, listing)

    def _add_version(
        self,
        found: F,
        growth: list[Growth],
        trimmed: list[Rows],
        state: Callable[[], dict[str, Any]],
    ) -> F:
        """Store the next version, unless the last one says the same. Either has this run's work."""
        store, source = self.store, {**found.source, "fingerprint": self._fingerprint}
        found = replace(self.finished(found), source=source, version=self._number)
        found = _with_held(found, self.guarded, self.action)
        rows = Rows.join([Rows.none(len(found.columns)), *trimmed])
        result = self._repeated(found)
        if result is None:
            result = successor(store.name, self.previous, found, growth)
            self._offered.add(result.finished_at)
            unannounced.note(store, result)
            try:
                store.results.add(result, attachments(self.guarded, value_hashes(rows.values)))
            except VersionTaken:
                if (result := self._repeated(found)) is None:
                    raise
        self.on_stored(result)
        again = self.previous is not None and result.finished_at == self.previous.finished_at
        if not (again and self._checkpoint):
            times = {key: list(some) for key, some in self.times.items()}
            listing = self._listing(result, rows.ids, again=again)
            Checkpoints(store).put(result, Checkpoint(listing, times, **state()))
        self._cache.prune()
        catalog.keep_up(store)
        return result

    def _listing(self, result: Version, trimmed: Ints, *, again: bool) -> Listing:
        """The places of a version's rows. Another run's files may have them in another order."""
        starts, keys = self._windowed.starts, tuple(block.key for block in self._windowed.blocks)
        if result.finished_at in self._offered:
            ids = cast(Subset, self._admitted).source_ids(trimmed) if result.rows_held else trimmed
            return Listing(starts, keys, self.guarded.ids, ids)
        if again or not result.rows_held:
            return Listing(starts, keys, self.guarded.ids)
        return Listing(starts, ("",) * len(keys))  # which no block has

    def _repeated(self, found: F) -> F | None:
        """The newest version, which may be a rival's, if it says what this run has found."""
        numbers = self.store.results.versions()
        if max(numbers, default=0) + 1 == self._number:
            last, number = None if found.action else self.previous, self._number
        else:
            last, number = newest(self.store)
        if not (isinstance(last, type(found)) and repeats(last, replace(found, version=number))):
            return None
        self.hits["persist"] += last.finished_at not in self._offered
        return replace(last, work=self.work())


def _with_held(found: F, guarded: Guarded, action: Action) -> F:
    """A result with what the guard did."""
    done = "accept" if action.accept is not None else action.revert and f"revert to {action.revert}"
    found = replace(
        found, rows_held=len(guarded.ids), incidents=guarded.incidents, action=done or None
    )
    if not (isinstance(found, Groups) and guarded.held):
        return found
    (keys, places), results = guarded.held.groups, fits_of(found)
    index, held = KeyIndex(map(key_of, results)), Counter[int]()
    for key, rows in zip(keys, np.bincount(places, minlength=len(keys)).tolist(), strict=True):
        held[index.find(key)] += rows
    return replace(found, _groups=[replace(r, rows_held=held[j]) for j, r in enumerate(results)])
