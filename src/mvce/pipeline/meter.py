"""The account of what a run costs: the rows that it reads, and the seconds of each stage."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mvce.base.options import Options
from mvce.numerics.linalg import kernel
from mvce.results.version import Work
from mvce.scan.dataset import Dataset
from mvce.scan.scanner import Progress, Scanner

Scanners = Callable[[Dataset, int, Progress | None], Scanner]  # the number is the memory budget


class Meter:
    """Hands out a run's scanners, so that every read is counted, and times its stages."""

    def __init__(
        self, options: Options, progress: Progress | None = None, scanners: Scanners = Scanner
    ) -> None:
        self.options, self.progress, self._new_scanner = options, progress, scanners
        self.cached: dict[str, bool] = {}  # by stage, whether none of its calls had any work
        self._scanners: list[Scanner] = []
        self._seconds: dict[str, float] = defaultdict(float)
        self._began: dict[str, float] = {}  # of the stages that are under way

    def scanner(self, dataset: Dataset, *, here: bool = False) -> Scanner:
        """With `here`, it reads in this process even if the run has a cluster."""
        scanner = self._new_scanner(dataset, self.options.memory, self.progress)
        if here:
            budget, scanner = scanner.budget, Scanner(dataset, self.options.memory, self.progress)
            scanner.budget = budget
        self._scanners.append(scanner)
        return scanner

    @property
    def rows_read(self) -> int:
        return sum(scanner.rows_read for scanner in self._scanners)

    @contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        self._began[stage] = time.perf_counter()
        try:
            yield
        finally:
            self._seconds[stage] += time.perf_counter() - self._began.pop(stage)

    def work(self, rounds: int = 0, iterations: int = 0) -> Work:
        """The cost so far, with that of the stage under way and of any false start."""
        seconds = dict(self._seconds)
        for stage, began in self._began.items():
            seconds[stage] = seconds.get(stage, 0) + time.perf_counter() - began
        return Work(
            rows_read=self.rows_read,
            rounds=rounds,
            iterations=iterations,
            kernel=kernel.NAME,
            seconds=seconds,
            cached=[stage for stage, cached in self.cached.items() if cached],
        )
