"""The passes that trimming makes. None holds more than it is told to, whatever the data."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mvce.base.arrays import Floats, Ints, largest
from mvce.numerics.linalg.metric import Metric
from mvce.scan.farthest import FAR
from mvce.scan.rows import Rows, scramble
from mvce.scan.scanner import Tile
from mvce.scan.top_k import Scored, TopK
from mvce.sources.transforms.mask import Marks


def _scored(metric: Metric, tiles: Iterable[Tile]) -> Iterator[tuple[Tile, Floats]]:
    """Each tile with its rows' squared radii. An incomplete row scores −1."""
    kernel = metric.kernel()
    for tile in tiles:
        scores = kernel(tile.values)[0]
        odd = np.flatnonzero(~(scores < FAR))
        scores[odd] = np.where(np.isfinite(tile.values[:, odd]).all(axis=0), FAR, -1)
        yield tile, scores


class Wanted(NamedTuple):
    """How many top rows to keep, and a score that they are expected to exceed."""

    rows: int
    floor: float


@dataclass(frozen=True, eq=False)
class TakeRows:
    """Takes the complete ones of some rows, by their rising ids."""

    ids: Ints
    dims: int
    in_place = True

    def map(self, tiles: Iterable[Tile]) -> Rows:
        def taken(tile: Tile) -> Rows:
            first, last = np.searchsorted(self.ids, [tile.start, tile.start + tile.data.shape[1]])
            rows = Rows.of(tile, self.ids[first:last] - tile.start)
            return rows[np.flatnonzero(np.isfinite(rows.values).all(axis=1))]

        return self.reduce(map(taken, tiles))

    def reduce(self, parts: Iterable[Rows]) -> Rows:
        return Rows.join([Rows.none(self.dims), *parts])


@dataclass(frozen=True, eq=False)
class LargestSteps:
    """Finds how far the finite values of some columns get from a centre."""

    columns: Ints
    center: Floats  # of those columns

    def map(self, tiles: Iterable[Tile]) -> Floats:
        def steps(tile: Tile) -> Floats:
            with np.errstate(over="ignore"):
                offsets = np.abs(tile.values[self.columns] - self.center[:, None])
            return np.asarray(offsets.max(axis=1, where=np.isfinite(offsets), initial=0))

        return self.reduce(map(steps, tiles))

    def reduce(self, parts: Iterable[Floats]) -> Floats:
        steps = np.zeros(len(self.columns))
        for part in parts:
            steps = np.maximum(steps, part)
        return steps


@dataclass(frozen=True, eq=False)
class CountAbove:
    """Counts the complete rows that score more than each of some rising levels."""

    metric: Metric
    levels: Floats

    def map(self, tiles: Iterable[Tile]) -> Ints:
        return self.reduce(
            len(scores) - np.searchsorted(np.sort(scores), self.levels, side="right")
            for _, scores in _scored(self.metric, tiles)
        )

    def reduce(self, parts: Iterable[Ints]) -> Ints:
        return sum(parts, np.zeros(len(self.levels), np.int64))


@dataclass(frozen=True, eq=False)
class Ranked:
    """What `Rank` found."""

    complete: int
    marks: list[Marks]  # every row above the ceiling
    ranked: Scored  # the farthest of the others, without their values
    tail: Scored  # the farthest of one row in every so many, with their values


@dataclass(frozen=True, eq=False)
class Rank:
    """Marks the rows that score above `ceiling`, and ranks the next ones.

    It also keeps a tail, the farthest of one row in every `stride`, to judge the metric by.
    """

    metric: Metric
    ceiling: float
    ranked: Wanted
    tail: Wanted
    stride: int
    seed: int

    def map(self, tiles: Iterable[Tile]) -> Ranked:
        ranked, tail = TopK(*self.ranked), TopK(*self.tail)
        complete, marks = 0, []
        for tile, scores in _scored(self.metric, tiles):
            complete += int(np.count_nonzero(scores >= 0))
            above = scores > self.ceiling
            if above.any():
                marks.append(Marks.of(tile.block, tile.start, above))
            places: Ints = np.flatnonzero((scores > ranked.floor) & ~above)
            ranked.add(
                Scored(Rows(places + tile.start, np.empty((len(places), 0))), scores[places])
            )
            places = np.flatnonzero(scores > tail.floor)
            places = places[scramble(places + tile.start, self.seed + 2) % self.stride == 0]
            places = places[largest(scores[places], self.tail.rows)]
            tail.add(Scored(Rows.of(tile, places), scores[places]))
        return Ranked(complete, marks, ranked.top(), tail.top())

    def reduce(self, parts: Iterable[Ranked]) -> Ranked:
        ranked, tail = TopK(*self.ranked), TopK(*self.tail)
        complete, marks = 0, []
        for part in parts:
            complete += part.complete
            marks += part.marks
            ranked.add(part.ranked)
            tail.add(part.tail)
        return Ranked(complete, marks, ranked.top(), tail.top())
