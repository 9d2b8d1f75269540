"""Random samples in one pass, by priority sampling (Duffield, Lund and Thorup).

A row of weight w gets the priority w/U, for a uniform U that depends on its id and the seed alone.
The rows of highest priority are a sample without replacement. With τ the priority of the first
row left out, each was drawn with probability min(1, w/τ).
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from mvce.arrays import Floats, Ints
from mvce.scan.farthest import ranked
from mvce.scan.jobs import Together
from mvce.scan.metric import Kernel, Metric
from mvce.scan.rows import Rows, largest, scramble
from mvce.scan.scanner import Scanner, Tile

_HEAVIEST = 1e200  # keeps a priority finite


@dataclass(frozen=True, eq=False)
class Drawn:
    """Some rows, in order of id, each with its weight and its priority."""

    rows: Rows
    weights: Floats
    priorities: Floats

    def __getitem__(self, which: Ints) -> "Drawn":
        return Drawn(self.rows[which], self.weights[which], self.priorities[which])


class Draw:
    """A job that draws complete rows, with weights 1 + |T(x − c)|², less the 1 if `centered`.

    That is leverage, up to a factor. With no metric, the weights are equal.
    """

    def __init__(self, metric: Metric | None, size: int, seed: int, centered: bool = False) -> None:
        self.metric = metric
        self.size = size
        self.seed = seed
        self.centered = centered
        # Threads raise this as they learn what a row must beat. The result does not depend on it.
        self.floor = 0.0

    def map(self, tiles: Iterable[Tile]) -> Drawn:
        return self.reduce(self._candidates(tiles))

    def reduce(self, parts: Iterable[Drawn]) -> Drawn:
        pile: list[Drawn] = []
        held = 0
        for part in parts:
            pile.append(part)
            held += len(part.rows)
            if held > 1.5 * self.size:
                pile, held = [self._best(pile)], self.size
        return self._best(pile)

    def _best(self, pile: list[Drawn]) -> Drawn:
        """The best rows of a pile, which is emptied so that they are not held twice."""
        if not pile:
            return Drawn(Rows.none(0), np.empty(0), np.empty(0))
        every = Drawn(
            Rows.join(part.rows for part in pile),
            np.concatenate([part.weights for part in pile]),
            np.concatenate([part.priorities for part in pile]),
        )
        pile.clear()
        if len(every.rows) <= self.size:
            return every
        best = every[largest(every.priorities, self.size)]
        self.floor = max(self.floor, float(best.priorities.min()))
        return best

    def _candidates(self, tiles: Iterable[Tile]) -> Iterator[Drawn]:
        kernel = Kernel(self.metric, single=False) if self.metric else None
        for tile in tiles:
            weights = np.ones(tile.values.shape[1])
            if kernel:
                square, off = kernel(tile.values)
                scores = ranked(square, np.zeros(len(square)) if off is None else off)
                weights = np.minimum(scores + (not self.centered), _HEAVIEST)
            bits = scramble(tile.start + np.arange(len(weights)), self.seed)
            priorities = weights * 2.0**64 / (bits + 1.0)
            chosen = np.flatnonzero(priorities >= self.floor)
            chosen = chosen[np.isfinite(tile.values[:, chosen]).all(axis=0)]
            yield Drawn(Rows.of(tile, chosen), weights[chosen], priorities[chosen])


def draw_pool(scanner: Scanner, metric: Metric, size: int, seed: int) -> tuple[Rows, Floats]:
    """At most `size` rows, and how many each stands for, so that sums over them are unbiased.

    Half are drawn by their scores under a rough metric, which finds the rows that matter most,
    and half uniformly, which limits the harm of a poor metric. If all rows fit, it is all rows.
    """
    if scanner.dataset.rows <= size:
        rows = scanner.run(Draw(None, size, seed), "pool").rows
        return rows, np.ones(len(rows))
    half = size // 2
    jobs = Together((Draw(metric, half + 1, seed), Draw(None, half + 1, seed)))
    by_score, uniform = scanner.run(jobs, "pool")
    if len(uniform.rows) <= half:
        return uniform.rows, np.ones(len(uniform.rows))
    rows = Rows.union(each.rows[largest(each.priorities, half)] for each in (by_score, uniform))
    # A row has the same U in both draws, so its chance of being in either is the larger one.
    weights = np.minimum(ranked(*metric.measure(rows.values)) + 1, _HEAVIEST)
    chance = np.maximum(weights / by_score.priorities.min(), 1 / uniform.priorities.min())
    return rows, 1 / np.minimum(chance, 1)
