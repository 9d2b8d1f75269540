"""Small jobs for the scanner: count the rows outside an ellipsoid, and share one read."""

from collections.abc import Container, Iterable
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from mvce.scan.metric import Kernel, Metric
from mvce.scan.scanner import Job, Tile


@dataclass(frozen=True)
class CountOutside:
    """Counts the complete rows beyond a radius or off the flat, in some blocks or in all."""

    metric: Metric
    radius: float = 1.0
    blocks: Container[int] | None = None

    def map(self, tiles: Iterable[Tile]) -> int:
        kernel, count = Kernel(self.metric, single=False), 0
        for tile in tiles:
            if self.blocks is None or tile.block in self.blocks:
                square, off = kernel(tile.values)
                inside = square <= self.radius**2
                if off is not None:
                    inside &= off <= 1
                count += int(np.isfinite(tile.values[:, ~inside]).all(axis=0).sum())
        return count

    def reduce(self, parts: Iterable[int]) -> int:
        return sum(parts)


@dataclass(frozen=True)
class Together:
    """Runs several jobs on one read. Its summary is the list of theirs."""

    jobs: tuple[Job[Any], ...]

    def map(self, tiles: Iterable[Tile]) -> list[Any]:
        source = iter(tiles)

        def summaries() -> Iterable[list[Any]]:
            while True:
                some = list(islice(source, 4))
                yield [job.map(some) for job in self.jobs]
                if len(some) < 4:
                    return

        return self.reduce(summaries())

    def reduce(self, parts: Iterable[list[Any]]) -> list[Any]:
        source = iter(parts)
        merged: list[list[Any]] = []
        while some := list(islice(source, 8)):
            columns = zip(self.jobs, zip(*merged, *some, strict=True), strict=True)
            merged = [[job.reduce(column) for job, column in columns]]
        return merged[0]
