"""Random samples in one pass, by priority sampling (Duffield, Lund and Thorup).

A row of weight w gets the priority w/U, for a uniform U that depends on its id and the seed alone.
The rows of highest priority are a sample without replacement. With τ the priority of the first
row left out, each was drawn with probability min(1, w/τ).
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from mvce.base.arrays import Floats
from mvce.numerics.linalg.metric import Metric
from mvce.scan.farthest import ranked
from mvce.scan.rows import Rows, scramble
from mvce.scan.scanner import Scanner, Tile
from mvce.scan.top_k import Scored, TopK

_HEAVIEST = 1e200  # keeps a priority finite


@dataclass(eq=False)
class Draw:
    """A job that draws complete rows, with weights 1 + |T(x − c)|², less the 1 if `centered`.

    That is leverage, up to a factor. With no metric, the weights are equal. The scores of its
    summary are the priorities.
    """

    metric: Metric | None
    size: int
    seed: int
    centered: bool = False
    share: float = 0.0  # of the rows, which are drawn whatever their weight
    # Threads raise this as they learn what a row must beat. The result does not depend on it.
    floor: float = 0.0

    def map(self, tiles: Iterable[Tile]) -> Scored:
        return self.reduce(self._candidates(tiles))

    def reduce(self, parts: Iterable[Scored]) -> Scored:
        top = TopK(self.size)
        for part in parts:
            top.add(part)
            self.floor = max(self.floor, top.floor)
        return top.top()

    def weights(self, square: Floats, off: Floats | None) -> Floats:
        """The weights of rows, from what the metric measures of them."""
        scores = ranked(square, np.zeros(len(square)) if off is None else off)
        return np.minimum(scores + (not self.centered), _HEAVIEST)

    def _candidates(self, tiles: Iterable[Tile]) -> Iterator[Scored]:
        kernel = self.metric.kernel() if self.metric else None
        for tile in tiles:
            U = (scramble(tile.start + np.arange(tile.values.shape[1]), self.seed) + 1.0) / 2.0**64
            priorities = (self.weights(*kernel(tile.values)) if kernel else 1) / U
            priorities[self.share >= U] = np.inf
            chosen = np.flatnonzero(priorities >= self.floor)
            chosen = chosen[np.isfinite(tile.values[:, chosen]).all(axis=0)]
            yield Scored(Rows.of(tile, chosen), priorities[chosen])


def draw_pool(scanner: Scanner, metric: Metric, size: int, seed: int) -> tuple[Rows, Floats]:
    """At most `size` rows, and how many each stands for, so that sums over them are unbiased.

    About half are drawn uniformly, and the others by their scores under a rough metric. That
    finds the rows that matter most, and limits the harm of a poor metric.
    """
    n = scanner.dataset.rows
    job = Draw(metric, size + 1, seed, share=size / 2 / n) if n > size else Draw(None, size, seed)
    drawn = scanner.run(job, "pool")
    if len(drawn) <= size:
        return drawn.rows, np.ones(len(drawn))
    pool, tau = drawn.top(size).rows, drawn.scores.min()
    return pool, 1 / np.clip(job.weights(*metric.measure(pool.values)) / tau, job.share, 1)
