"""The Fixed Point algorithm of Cohen, Cousins, Lee and Yang (2019): uᵢ ← uᵢ·ωᵢ/d.

The mean of the first (2/δ)·log(m/d) iterates is δ-primal feasible, so it suits a coarse δ and no
other. The work here is bounded: at a fine δ it returns its best weights, and the fit reports the
gap that they prove. The sketched form estimates ω from a few Gaussian directions.
"""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from mvce.base.arrays import Floats
from mvce.base.options import Options
from mvce.numerics.solvers.dual import (
    WORTH_DROPPING,
    Solution,
    Watcher,
    elimination_bound,
    unwatched,
    variances,
    whitener,
)
from mvce.numerics.solvers.thinning import excess, thinned

_COLD = 0.1  # of a warm start's weight goes to all rows, since a weight of 0 never grows
_BEFORE_THINNING = 0.8  # of δ is reached by the iteration; the rest is spent on thinning
_THINNING_LOSS = 1.1  # times δ may be lost to thinning, where the tolerance was missed anyway
_MOST_STEPS = 20_000  # about δ = 1e-4 on ordinary data
_MOST_WORK = 1e11  # in steps × rows × (d + 20)², which is some ten seconds
_LEAST_STEPS = 200  # whatever they cost
_LEAST_WEIGHT = 1e-14  # over all rows, so that any can return, and M stays positive definite


def fixed_point(
    Y: Floats, delta: float, warm: Floats | None, options: Options, watch: Watcher = unwatched
) -> Solution:
    """δ-primal feasible weights on few rows, or the best within the bound on work."""
    m, d = Y.shape
    rng = np.random.default_rng(options.seed)
    u = np.full(m, 1 / m) if warm is None else (1 - _COLD) * warm + _COLD / m
    best, reached = u, np.inf
    alive, rows, total, steps, work = np.arange(m), Y, np.zeros(m), 0, 0.0
    while steps < _LEAST_STEPS or (steps < _MOST_STEPS and work < _MOST_WORK):
        burst = 4 + steps // 8  # checks grow rarer, and so overshoot by an eighth at most
        for u, _ in islice(iterates(rows, u, options.sketch, rng), 1, burst + 1):  # noqa: B020
            total += u
        steps, work = steps + burst, work + burst * len(rows) * (d + 20) ** 2
        # The proof is for the mean. Without a sketch's noise, the last iterate is often ahead.
        stays = np.ones(len(rows), bool)
        for weights in (total / total.sum(), u):
            omega = variances(rows, whitener(rows, weights))
            stays &= omega >= elimination_bound(omega, d)
            if omega.max() / d - 1 < reached:
                candidate = np.zeros(m)
                candidate[alive] = weights
                if (value := excess(Y, candidate)) < reached:
                    best, reached = candidate, value
        watch(reached)
        if reached <= _BEFORE_THINNING * delta:
            break
        if np.count_nonzero(stays) < WORTH_DROPPING * len(rows):
            alive, rows, total, u = alive[stays], rows[stays], total[stays], u[stays]
            u /= u.sum()
    weights = thinned(Y, best, max(delta, _THINNING_LOSS * reached))
    return Solution(weights, "converged" if reached <= delta else "limit", steps)


def iterates(
    Y: Floats, u: Floats, sketch: int, rng: np.random.Generator
) -> Iterator[tuple[Floats, Floats]]:
    """The algorithm as published: weights, from u on, each with its ω or the sketch of that."""
    m, d = Y.shape
    while True:
        W = whitener(Y, u)
        if sketch:
            # With B = √U·Y and a Gaussian S, SB(BᵀB)⁻¹ is distributed as a Gaussian times Wᵀ.
            W = W @ _gaussian_root(d, sketch, rng)
        omega = variances(Y, W)
        yield u, omega
        u = u * omega
        u /= u.sum()
        u += _LEAST_WEIGHT / m


def _gaussian_root(d: int, sketch: int, rng: np.random.Generator) -> Floats:
    """A root of GGᵀ/sketch, for a Gaussian G of d × sketch. Bartlett's has d columns at most."""
    if sketch <= d:
        root = rng.standard_normal((d, sketch))
    else:
        root = np.tril(rng.standard_normal((d, d)), -1)
        root[np.diag_indices(d)] = np.sqrt(rng.chisquare(float(sketch) - np.arange(d)))
    return root / math.sqrt(sketch)
