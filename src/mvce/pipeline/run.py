"""One pass through the stages, with the account of what it cost."""

import time
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Any, ParamSpec, TypeVar

from mvce.linalg import kernel
from mvce.options import Options
from mvce.result import Result, Work
from mvce.scan.dataset import Dataset
from mvce.scan.scanner import Progress, Scanner
from mvce.sources import open_dataset
from mvce.stages.repair import Proof
from mvce.stages.score import Scores, score

P = ParamSpec("P")
T = TypeVar("T")


class Run:
    """Calls each stage as a plain function, and keeps nothing. `StoredRun` adds a home folder."""

    def __init__(self, options: Options, progress: Progress | None = None) -> None:
        self.options, self.progress = options, progress
        self.calls: Counter[str] = Counter()
        self.hits: Counter[str] = Counter()  # the calls that found their value cached
        self._seconds: dict[str, float] = defaultdict(float)
        self._running: tuple[str, float] | None = None
        self._scanners: list[Scanner] = []

    def stage(
        self, name: str, settings: Any, work: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs
    ) -> T:
        """A stage's value. It depends on the stages before it, and on `settings` alone besides."""
        return self.call(name, lambda: self.cached(name, settings, lambda: work(*args, **kwargs)))

    def call(self, name: str, work: Callable[[], T]) -> T:
        """Do a stage's work. The flow makes this a task."""
        self.calls[name] += 1
        return self.timed(name, work)

    def timed(self, name: str, work: Callable[[], T]) -> T:
        self._running = name, (began := time.perf_counter())
        try:
            return work()
        finally:
            self._running = None
            self._seconds[name] += time.perf_counter() - began

    def cached(self, name: str, settings: Any, work: Callable[[], T]) -> T:
        return work()

    def ingest(self, data: Any) -> Dataset:
        return open_dataset(data, self.options)

    def score(self, scanner: Scanner) -> Scores:
        return score(scanner, self.options)

    def recount(self, count: Callable[[], int]) -> int:
        return self.call("trim", count)

    def persist(self, conclude: Callable[[], Result], scores: Scores, proof: Proof) -> Result:
        return replace(conclude(), work=self.work(proof))

    def scanner(self, dataset: Dataset) -> Scanner:
        """A scanner whose reads count towards the run's."""
        self._scanners.append(self.new_scanner(dataset))
        return self._scanners[-1]

    def new_scanner(self, dataset: Dataset) -> Scanner:
        return Scanner(dataset, self.options.memory, self.progress)

    @property
    def rows_read(self) -> int:
        return sum(scanner.rows_read for scanner in self._scanners)

    def work(self, proof: Proof) -> Work:
        """The cost so far, with that of the stage under way and of any false start."""
        seconds = dict(self._seconds)
        if self._running:
            stage, began = self._running
            seconds[stage] = seconds.get(stage, 0) + time.perf_counter() - began
        return Work(
            rows_read=self.rows_read,
            rounds=proof.rounds,
            iterations=proof.iterations,
            kernel=kernel.NAME,
            seconds=seconds,
            cached=[stage for stage, calls in self.calls.items() if self.hits[stage] == calls],
        )
