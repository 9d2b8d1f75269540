"""One pass through the stages, with the account of what it cost."""

import time
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

from mvce.base.options import Options
from mvce.method.stages.repair import Proof
from mvce.method.stages.score import Scores, score
from mvce.method.trim.choice import choose_outliers
from mvce.numerics.linalg import kernel
from mvce.results.groups import Groups
from mvce.results.result import Result
from mvce.results.version import Window, Work
from mvce.scan.dataset import Dataset
from mvce.scan.scanner import Progress, Scanner
from mvce.sources.opening import open_dataset
from mvce.sources.schema.choice import Labels
from mvce.sources.transforms.mask import Outliers

if TYPE_CHECKING:
    from mvce.method.groups.solve import Solved
    from mvce.method.groups.state import PackedGroups

F = TypeVar("F", Result, Groups)
P = ParamSpec("P")
T = TypeVar("T")


class Run:
    """Calls each stage as a plain function, and keeps nothing. `StoredRun` adds a home folder."""

    persistent = False  # whether a later run starts from this one
    rounds = iterations = 0
    groups_solved: int | None = None

    def __init__(self, options: Options, progress: Progress | None = None) -> None:
        self.options, self.progress = options, progress
        self.calls: Counter[str] = Counter()
        self.hits: Counter[str] = Counter()  # the calls that found their value cached
        self._seconds: dict[str, float] = defaultdict(float)
        self._running: tuple[str, float] | None = None
        self._scanners: list[Scanner] = []
        self.span: Window | None = None  # of the window, once that stage has run
        self.times: Mapping[str, Sequence[int]] = {}  # what is known of each block's times

    def stage(
        self, name: str, settings: Any, work: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs
    ) -> T:
        """A stage's value. It depends on the stages before it, and on `settings` alone besides."""
        return self.call(name, lambda: self.cached(name, settings, lambda: work(*args, **kwargs)))

    def call(self, name: str, work: Callable[[], T]) -> T:
        """Do a stage's work. The flow makes this a task."""
        self.calls[name] += 1
        return self.timed(name, work)

    def unless_idle(self, name: str, work: Callable[[], T]) -> T:
        """`call` for a stage that reads only what is new, and counts as cached if nothing is."""

        def counted() -> T:
            before, value = self.rows_read, work()
            self.hits[name] += self.rows_read == before
            return value

        return self.call(name, counted)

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
        if isinstance(data, Dataset):
            return data
        return open_dataset(data, self.options, labels=Labels(self.options.labels))

    def window(self, dataset: Dataset) -> Dataset:
        from mvce.sources.timed import recent_rows  # pyarrow is slow to load

        rows, self.span, self.times = recent_rows(dataset, self.options, self.times)
        return rows

    def guard(self, dataset: Dataset) -> Dataset:
        """The rows that are not held back."""
        return dataset

    def trim(self, scanner: Scanner) -> Outliers | None:
        return choose_outliers(scanner, self.options)

    def score(self, scanner: Scanner) -> Scores:
        return score(scanner, self.options)

    def recount(self, count: Callable[[], int]) -> int:
        return self.call("trim", count)

    @property
    def earlier_groups(self) -> "PackedGroups | None":
        return None

    def persist(
        self, conclude: Callable[[], Result], scores: Scores, proof: Proof, scanner: Scanner
    ) -> Result:
        return self.finished(conclude())

    def persist_groups(self, dataset: Dataset, solved: "Solved") -> Groups:
        from mvce.method.groups.conclude import conclude, row_labels

        labels = row_labels(dataset, solved, self.options, None)
        return self.finished(conclude(dataset, solved, labels, self.options, self.work()))

    def finished(self, found: F) -> F:
        """A result, with its cost and its window. Rows with no time count as skipped."""
        if self.span and (without := self.span.get("rows_without_time")):
            missing = {**found.missing, str(self.options.time): without}
            found = replace(found, rows_skipped=found.rows_skipped + without, missing=missing)
        return replace(found, work=self.work(), window=self.span)

    def scanner(self, dataset: Dataset) -> Scanner:
        """A scanner whose reads count towards the run's."""
        self._scanners.append(self.new_scanner(dataset))
        return self._scanners[-1]

    def new_scanner(self, dataset: Dataset) -> Scanner:
        return Scanner(dataset, self.options.memory, self.progress)

    @property
    def rows_read(self) -> int:
        return sum(scanner.rows_read for scanner in self._scanners)

    def work(self) -> Work:
        """The cost so far, with that of the stage under way and of any false start."""
        seconds = dict(self._seconds)
        if self._running:
            stage, began = self._running
            seconds[stage] = seconds.get(stage, 0) + time.perf_counter() - began
        work = Work(
            rows_read=self.rows_read,
            rounds=self.rounds,
            iterations=self.iterations,
            kernel=kernel.NAME,
            seconds=seconds,
            cached=[stage for stage, calls in self.calls.items() if self.hits[stage] == calls],
        )
        if self.groups_solved is not None:
            work["groups_solved"] = self.groups_solved
        return work
