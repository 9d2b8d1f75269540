"""One run of the flow: what its stages share, and the account of what they cost."""

from __future__ import annotations  # an evaluated State[...] may not unpickle on a Dask worker

import logging
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from prefect import State

from mvce.options import Options
from mvce.result import Work
from mvce.scan.dataset import Dataset
from mvce.scan.scanner import Progress, Scanner
from mvce.scan.threads import serial_blas
from mvce.sources.files import FileDataset
from mvce.store import results
from mvce.store.cache import StageCache
from mvce.store.home import Shelf
from mvce.tasks.artifacts import scan_progress
from mvce.tasks.cluster import Scanners, scanners
from mvce.tasks.memory import beside_prefect

T = TypeVar("T")

# A flow's parameters are JSON, so a terminal's progress bar comes in here.
terminal_progress: ContextVar[Progress | None] = ContextVar("terminal_progress", default=None)
_log = logging.getLogger(__name__)


class Run:
    """It is no dataclass, so that Prefect does not look through it for futures."""

    # These two come from `begin`, once the state of the data is known.
    dataset: FileDataset  # with no row trimmed
    cache: StageCache

    def __init__(
        self, shelf: Shelf, options: Options, make_scanner: Scanners, progress: Progress
    ) -> None:
        self.shelf = shelf
        self.options = options
        self.previous = results.latest(shelf)
        self.last_state: State[Any] | None = None
        self.calls: Counter[str] = Counter()
        self.hits: Counter[str] = Counter()
        self._seconds: dict[str, float] = defaultdict(float)
        self._running: tuple[str, float] | None = None
        self._make_scanner = make_scanner
        self._scanners: list[Scanner] = []
        self._watchers = [watcher for watcher in (progress, terminal_progress.get()) if watcher]

    def begin(self, dataset: FileDataset) -> None:
        """Start the chain of cached stages from a state of the data, anew after a false start."""
        for counts in self.calls, self.hits:
            for stage in set(counts) - {"ingest"}:
                del counts[stage]
        self.dataset, self.cache = dataset, StageCache(self.shelf, dataset.fingerprint)

    def scanner(self, dataset: Dataset) -> Scanner:
        """A scanner whose reads count towards the run's."""
        scanner = beside_prefect(self._make_scanner(dataset, self.options.memory, self._progress))
        self._scanners.append(scanner)
        return scanner

    def cached(self, stage: str, settings: Any, compute: Callable[[], T]) -> T:
        """A stage's value. It depends on the stages before it, and on `settings` alone besides."""

        def checked() -> T:
            before, value = self.rows_read, compute()
            if self.rows_read > before:
                # A value from two states of a file must not be kept under the key of one.
                self.dataset.check_unchanged()
            return value

        value, hit = self.cache.get(stage, settings, checked)
        self.hits[stage] += hit
        return value

    @contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        self._running = stage, (began := time.perf_counter())
        try:
            yield
        finally:
            self._running = None
            self._seconds[stage] += time.perf_counter() - began

    @property
    def rows_read(self) -> int:
        return sum(scanner.rows_read for scanner in self._scanners)

    def work(self, rounds: int) -> Work:
        """The cost so far, with that of the stage under way and of any false start."""
        seconds = dict(self._seconds)
        if self._running:
            stage, began = self._running
            seconds[stage] = seconds.get(stage, 0) + time.perf_counter() - began
        cached = [stage for stage, calls in self.calls.items() if self.hits[stage] == calls]
        return Work(rows_read=self.rows_read, rounds=rounds, seconds=seconds, cached=cached)

    def _progress(self, name: str, done: int, total: int) -> None:
        for watcher in self._watchers:
            watcher(name, done, total)


@contextmanager
def open_run(shelf: Shelf, options: Options, dask: str | None) -> Iterator[Run]:
    """A run that has its dataset to itself. One that had to wait finds the other's work cached."""
    with (
        shelf.locked(lambda: _log.warning("Waiting for another run of %s to end.", shelf.name)),
        scanners(dask) as make_scanner,
        scan_progress() as progress,
        serial_blas(),
    ):
        yield Run(shelf, options, make_scanner, progress)
