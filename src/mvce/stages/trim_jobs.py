"""The passes that trimming makes. None holds more than it is told to, whatever the data."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mvce.arrays import Floats, Ints
from mvce.scan.metric import Kernel, Metric
from mvce.scan.rows import Rows, largest, scramble
from mvce.scan.scanner import Tile
from mvce.stages.trim_mask import Marks
from mvce.stages.trim_metric import FAR


def _one_in(stride: int, tile: Tile, seed: int) -> Ints:
    """The places in a tile of one random row from each run of `stride` ids."""
    size = tile.values.shape[1]
    runs = np.arange(tile.start // stride, (tile.start + size - 1) // stride + 1)
    places = runs * stride + (scramble(runs, seed) % np.uint64(stride)).astype(int) - tile.start
    inside: Ints = places[(places >= 0) & (places < size)]
    return inside


def _scored(metric: Metric, tiles: Iterable[Tile]) -> Iterator[tuple[Tile, Floats]]:
    """Each tile with its rows' squared radii. An incomplete row scores −1."""
    kernel = Kernel(metric, single=False)
    for tile in tiles:
        scores = kernel(tile.values)[0]
        odd = np.flatnonzero(~(scores < FAR))
        scores[odd] = np.where(np.isfinite(tile.values[:, odd]).all(axis=0), FAR, -1)
        yield tile, scores


@dataclass(frozen=True, eq=False)
class Top:
    """The rows with the largest scores, in order of id. Earlier rows win ties."""

    rows: Rows
    scores: Floats

    def first(self, count: int) -> "Top":
        best = largest(self.scores, count)
        return Top(self.rows[best], self.scores[best])


class Wanted(NamedTuple):
    """How many top rows to keep, and a score that they are expected to exceed."""

    rows: int
    floor: float = -1.0


class _Pile:
    """Gathers the top rows, which arrive in order."""

    def __init__(self, wanted: Wanted, dims: int) -> None:
        self._count, self.floor = wanted  # the floor rises as the pile fills
        self._held = 0
        self._parts = [Top(Rows.none(dims), np.empty(0))]

    def add(self, part: Top) -> None:
        if len(part.scores):
            self._parts.append(part)
            self._held += len(part.scores)
        if self._held > 1.5 * self._count:
            self.floor = float(self.top().scores.min(initial=np.inf))

    def top(self) -> Top:
        rows = Rows.join(part.rows for part in self._parts)
        top = Top(rows, np.concatenate([part.scores for part in self._parts])).first(self._count)
        self._parts, self._held = [top], len(top.scores)
        return top


@dataclass(frozen=True)
class EvenSample:
    """Draws one row in every `stride`, and keeps a random `count` of the complete ones.

    The pilot will not do here: it takes the first rows of blocks, which may all be outliers.
    Its summary also says how many complete rows were drawn.
    """

    dims: int
    stride: int
    count: int
    seed: int

    def map(self, tiles: Iterable[Tile]) -> tuple[Top, int]:
        return self.reduce(map(self._draw, tiles))

    def reduce(self, parts: Iterable[tuple[Top, int]]) -> tuple[Top, int]:
        pile, drawn = _Pile(Wanted(self.count), self.dims), 0
        for part, complete in parts:
            pile.add(part)
            drawn += complete
        return pile.top(), drawn

    def _draw(self, tile: Tile) -> tuple[Top, int]:
        rows = Rows.of(tile, _one_in(self.stride, tile, self.seed))
        rows = rows[np.flatnonzero(np.isfinite(rows.values).all(axis=1))]
        return Top(rows, scramble(rows.ids, self.seed + 1).astype(float)), len(rows)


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
    ranked: Top  # the farthest of the others, without their values
    tail: Top  # the farthest of one row in every so many, with their values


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
        ranked, tail = self._piles()
        complete, marks = 0, []
        for tile, scores in _scored(self.metric, tiles):
            complete += int(np.count_nonzero(scores >= 0))
            above = scores > self.ceiling
            if above.any():
                marks.append(Marks.of(tile.block, tile.start, above))
            places: Ints = np.flatnonzero((scores > ranked.floor) & ~above)
            ranked.add(Top(Rows(places + tile.start, np.empty((len(places), 0))), scores[places]))
            places = np.flatnonzero(scores > tail.floor)
            places = places[scramble(places + tile.start, self.seed + 2) % self.stride == 0]
            places = places[largest(scores[places], self.tail.rows)]
            tail.add(Top(Rows.of(tile, places), scores[places]))
        return Ranked(complete, marks, ranked.top(), tail.top())

    def reduce(self, parts: Iterable[Ranked]) -> Ranked:
        ranked, tail = self._piles()
        complete, marks = 0, []
        for part in parts:
            complete += part.complete
            marks += part.marks
            ranked.add(part.ranked)
            tail.add(part.tail)
        return Ranked(complete, marks, ranked.top(), tail.top())

    def _piles(self) -> tuple[_Pile, _Pile]:
        return _Pile(self.ranked, 0), _Pile(self.tail, len(self.metric.center))
