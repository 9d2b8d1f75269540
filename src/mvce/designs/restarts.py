"""Where the exchange sets out from, and how often."""

import math

import numpy as np

from mvce.arrays import Floats, Ints
from mvce.designs.exchange import PERFECT, Pool, completed, log_efficiency, searched

_STEPS = 6400  # of the search, over all its starts


def best_of_starts(pool: Pool, weights: Floats, runs: int, rng: np.random.Generator) -> Ints:
    """Round the weights down and complete the design, then search. Later starts vary the first."""
    Y = pool.Y
    spare = max(runs - int(pool.least.sum()) - Y.shape[1], 0)  # `completed` makes the rank full
    floors = np.minimum(pool.least + np.floor(weights * spare).astype(int), pool.most)
    best, most = floors, -math.inf
    for start in range(max(1, min(_STEPS // steps(Y), 2**22 // Y.size))):
        counts = floors.copy()
        if start:
            drawn = (spare - (floors - pool.least).sum()) // 2
            np.add.at(counts, rng.choice(len(Y), drawn, p=weights), 1)
        order = rng.permutation(len(Y)) if start else np.arange(len(Y))  # it breaks the ties
        mixed = pool.taken(order)
        counts = np.minimum(counts, pool.most)
        counts[order] = searched(mixed, completed(mixed, counts[order], runs), steps(Y), rng)
        if (reached := log_efficiency(Y, counts)) > most + 1e-9:
            best, most = counts, reached
        if most > -PERFECT:
            break
    return best


def steps(Y: Floats) -> int:
    """Small models gain most from many starts, and large ones from a long search."""
    return min(max(400, 40 * int(Y.shape[1])), _STEPS)
