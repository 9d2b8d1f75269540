"""The one blocked scan, which every pass over the data goes through."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from mvce.base.arrays import Floats
from mvce.base.errors import MvceError
from mvce.base.threads import ordered_map, serial_blas
from mvce.numerics.linalg import kernel
from mvce.numerics.linalg.kernel import Columns
from mvce.scan.budget import COLUMN_BYTES, HELD_BYTES, Budget
from mvce.scan.dataset import TILE_CELLS, Dataset

S = TypeVar("S")
Progress = Callable[[str, int, int], None]  # the pass's name, its rows so far, its rows in all
SOLVING = "solve"  # under this name, progress is in digits of the tolerance and not in rows
_Read = Callable[[int, int, int | None], Iterator[Floats | Columns]]

_TASK_TILES = 8  # a thread's task is about this large, so that small files share one


class Tile(NamedTuple):
    """Consecutive rows of one block."""

    block: int
    start: int  # the id of the first row
    data: Floats | Columns  # columns × rows; `Columns` only for a job that works `in_place`

    @property
    def values(self) -> Floats:
        return np.asarray(self.data)


class Job(Protocol[S]):
    """What to compute in a pass. A job and its summaries are picklable, for remote workers.

    One that leaves all reading of a tile to the kernel says so with a true `in_place`.
    """

    def map(self, tiles: Iterable[Tile]) -> S:
        """Summarise some tiles. Several threads call this at once."""

    def reduce(self, parts: Iterable[S]) -> S:
        """Merge one or more summaries, from `map` or `reduce`, as they stream in."""


class Scanner:
    """Runs jobs over a dataset on this machine's cores, and counts the rows that it decodes."""

    def __init__(self, dataset: Dataset, memory: int, progress: Progress | None = None) -> None:
        self.dataset = dataset
        self.budget = Budget(memory, len(dataset.columns), dataset.remote)
        self.progress = progress
        self.rows_read = 0

    def run(
        self, job: Job[S], name: str, blocks: Sequence[int] | None = None, head: int | None = None
    ) -> S:
        """Run a job over some blocks, or all, or only the first `head` rows of each.

        Summaries are merged in the order of `blocks`, so a result never depends on timing.
        """
        chosen = range(len(self.dataset.blocks)) if blocks is None else blocks
        total = sum(self._size(block, head) for block in chosen)

        def counted() -> Iterator[S]:
            done = 0
            for part, rows in self.parts(job, chosen, head):
                done += rows
                self.rows_read += rows
                if self.progress:
                    self.progress(name, done, total)
                yield part

        try:
            with serial_blas():
                return job.reduce(counted())
        except (MvceError, OSError):
            self.dataset.check_unchanged()  # a file caught mid-change is not a bad file
            raise

    def parts(
        self, job: Job[S], blocks: Sequence[int], head: int | None
    ) -> Iterator[tuple[S, int]]:
        """Yield partial summaries, each with its row count. A cluster's scanner overrides this."""

        def work(tiles: Iterable[Tile]) -> tuple[S, int]:
            rows = 0

            def count() -> Iterator[Tile]:
                nonlocal rows
                for tile in tiles:
                    rows += tile.data.shape[1]
                    yield tile

            return job.map(count()), rows

        in_place = getattr(job, "in_place", False) and kernel.NAME != "numpy"
        read = self.dataset.read_in_place if in_place else self.dataset.read
        paid = head if self.dataset.in_memory else None
        cells = sum(self._size(block, paid) for block in blocks) * self.budget.dims
        threads = self.budget.threads if self.dataset.remote or cells > 2 * TILE_CELLS else 1
        return ordered_map(work, self._tasks(blocks, head, read), threads)

    def _size(self, block: int, head: int | None) -> int:
        rows = self.dataset.blocks[block].rows
        return rows if head is None else min(rows, head)

    def _tasks(
        self, blocks: Sequence[int], head: int | None, read: _Read
    ) -> Iterator[Iterable[Tile]]:
        """Group small blocks, and split those that are too large for one thread."""
        sizes = [self._size(block, head) * self.budget.dims for block in blocks]
        enough = _TASK_TILES * TILE_CELLS
        huge = max(2 * enough, sum(sizes) // self.budget.threads)
        if COLUMN_BYTES * self.budget.dims > self.budget.per_thread * 7 // 8:
            huge = min(
                huge, self.budget.per_thread // HELD_BYTES
            )  # it can be neither streamed nor held
        if head is not None or self.dataset.remote:  # opening a block may cost more than its rows
            enough = min(enough, sum(sizes) // (4 * self.budget.threads))
        group: list[int] = []
        cells = 0
        for block, size in zip(blocks, sizes, strict=True):
            if size <= huge:
                group.append(block)
                cells += size
            if group and (cells >= enough or size > huge):
                yield self._tiles(read, group, head, self.budget.per_thread)
                group, cells = [], 0
            if size > huge:
                # A row group is decoded from its start, so one reader feeds all the threads.
                tiles = self._tiles(read, [block], head, self.budget.reading)
                while some := first_cells(tiles, _TASK_TILES * TILE_CELLS // 2):
                    yield some
        if group or not blocks:
            yield self._tiles(read, group, head, self.budget.per_thread)

    def _tiles(
        self, read: _Read, blocks: Sequence[int], head: int | None, budget: int
    ) -> Iterator[Tile]:
        for block in blocks:
            start = self.dataset.blocks[block].start
            for values in read(block, budget, head):
                yield Tile(block, start, values)
                start += values.shape[1]


def first_cells(tiles: Iterator[Tile], cells: int) -> list[Tile]:
    """The next tiles, until they hold so many values."""
    some = []
    while cells > 0 and (tile := next(tiles, None)):
        some.append(tile)
        cells -= tile.data.shape[0] * tile.data.shape[1]
    return some


@dataclass(frozen=True)
class Together:
    """Runs several jobs on one read. Its summary is the list of theirs."""

    jobs: tuple[Job[Any], ...]

    @property
    def in_place(self) -> bool:
        return all(getattr(job, "in_place", False) for job in self.jobs)

    def map(self, tiles: Iterable[Tile]) -> list[Any]:
        if len(self.jobs) == 1:
            return [self.jobs[0].map(tiles)]
        source = iter(tiles)

        def summaries() -> Iterable[list[Any]]:
            while True:
                some = first_cells(source, 4 * TILE_CELLS)
                yield [job.map(some) for job in self.jobs]
                if not some:
                    return

        return self.reduce(summaries())

    def reduce(self, parts: Iterable[list[Any]]) -> list[Any]:
        if len(self.jobs) == 1:
            return [self.jobs[0].reduce(part for (part,) in parts)]
        source = iter(parts)
        merged: list[list[Any]] = []
        while some := list(islice(source, 8)):
            columns = zip(self.jobs, zip(*merged, *some, strict=True), strict=True)
            merged = [[job.reduce(column) for job, column in columns]]
        return merged[0]
