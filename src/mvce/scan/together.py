"""Several jobs on one read."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from typing import Any

from mvce.scan.dataset import TILE_CELLS
from mvce.scan.scanner import Job, Tile, first_cells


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
