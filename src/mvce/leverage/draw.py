"""Random samples in one pass, by priority sampling (Duffield, Lund and Thorup).

A row of weight w gets the priority w/U, for a uniform U that depends on its id and the seed alone.
The rows of highest priority are a sample without replacement. With τ the priority of the first
row left out, each was drawn with probability min(1, w/τ).
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from mvce.arrays import Bools, Floats
from mvce.scan.farthest import ranked
from mvce.scan.metric import Kernel, Metric
from mvce.scan.rows import Rows, largest, scramble
from mvce.scan.scanner import Scanner, Tile

_HEAVIEST = 1e200  # keeps a priority finite


@dataclass(frozen=True, eq=False)
class Drawn:
    """Some rows, each with its weight and its priority."""

    rows: Rows
    weights: Floats
    priorities: Floats

    def __getitem__(self, which: Bools) -> "Drawn":
        return Drawn(self.rows[which], self.weights[which], self.priorities[which])


@dataclass(eq=False)
class Draw:
    """A job that draws complete rows, with weights 1 + |T(x − c)|², less the 1 if `centered`.

    That is leverage, up to a factor. With no metric, the weights are equal.
    """

    metric: Metric | None
    size: int
    seed: int
    centered: bool = False
    share: float = 0.0  # of the rows, which are drawn whatever their weight
    # Threads raise this as they learn what a row must beat. The result does not depend on it.
    floor: float = 0.0

    def map(self, tiles: Iterable[Tile]) -> Drawn:
        return self.reduce(self._candidates(tiles))

    def reduce(self, parts: Iterable[Drawn]) -> Drawn:
        pile: list[Drawn] = []
        held = 0
        for part in parts:
            pile.append(part)
            held += len(part.rows)
            if held > 1.25 * self.size:
                held = self._prune(pile)
        if not pile:
            return Drawn(Rows.none(0), np.empty(0), np.empty(0))
        if held > self.size:
            self._prune(pile)
        return Drawn(
            Rows.join(part.rows for part in pile),
            np.concatenate([part.weights for part in pile]),
            np.concatenate([part.priorities for part in pile]),
        )

    def _prune(self, pile: list[Drawn]) -> int:
        """Keep a pile's best rows, part by part so that none is held twice, and count them."""
        priorities = np.concatenate([part.priorities for part in pile])
        best = np.zeros(len(priorities), bool)
        best[largest(priorities, self.size)] = True
        floor = self.floor = max(self.floor, float(priorities[best].min()))
        best &= priorities >= floor
        ends = np.cumsum([len(part.rows) for part in pile])
        for place, mask in enumerate(np.split(best, ends[:-1])):
            pile[place] = pile[place][mask]
        pile[:] = [part for part in pile if len(part.rows)]
        return int(np.count_nonzero(best))

    def _candidates(self, tiles: Iterable[Tile]) -> Iterator[Drawn]:
        kernel = Kernel(self.metric, single=False) if self.metric else None
        for tile in tiles:
            weights = np.ones(tile.values.shape[1])
            if kernel:
                square, off = kernel(tile.values)
                scores = ranked(square, np.zeros(len(square)) if off is None else off)
                weights = np.minimum(scores + (not self.centered), _HEAVIEST)
            U = (scramble(tile.start + np.arange(len(weights)), self.seed) + 1.0) / 2.0**64
            priorities = np.where(self.share < U, weights / U, np.inf)
            chosen = np.flatnonzero(priorities >= self.floor)
            chosen = chosen[np.isfinite(tile.values[:, chosen]).all(axis=0)]
            yield Drawn(Rows.of(tile, chosen), weights[chosen], priorities[chosen])


def draw_pool(scanner: Scanner, metric: Metric, size: int, seed: int) -> tuple[Rows, Floats]:
    """At most `size` rows, and how many each stands for, so that sums over them are unbiased.

    About half are drawn uniformly, and the others by their scores under a rough metric. That
    finds the rows that matter most, and limits the harm of a poor metric.
    """
    n = scanner.dataset.rows
    job = Draw(metric, size + 1, seed, share=size / 2 / n) if n > size else Draw(None, size, seed)
    drawn = scanner.run(job, "pool")
    if len(drawn.rows) <= size:
        return drawn.rows, np.ones(len(drawn.rows))
    last = drawn.priorities.argmin()
    chance = np.clip(drawn.weights / drawn.priorities[last], job.share, 1)
    pooled = np.arange(size + 1) != last
    return drawn.rows[pooled], 1 / chance[pooled]
