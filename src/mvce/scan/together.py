"""Several jobs on one read."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from typing import Any

from mvce.scan.scanner import Job, Tile


@dataclass(frozen=True)
class Together:
    """Runs several jobs on one read. Its summary is the list of theirs."""

    jobs: tuple[Job[Any], ...]

    def map(self, tiles: Iterable[Tile]) -> list[Any]:
        if len(self.jobs) == 1:
            return [self.jobs[0].map(tiles)]
        source = iter(tiles)

        def summaries() -> Iterable[list[Any]]:
            while True:
                some = list(islice(source, 4))
                yield [job.map(some) for job in self.jobs]
                if len(some) < 4:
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
