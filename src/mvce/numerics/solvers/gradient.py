"""Projected gradient ascent on the simplex, with Barzilai and Borwein's step lengths.

With far fewer support rows than d²/2 the Hessian is well conditioned, and a step that costs two
triangular products gains about as much as one of conjugate gradients. It crawls where support rows
nearly repeat each other, and then says that it stalled.
"""

from collections import deque

import numpy as np

from mvce.base.arrays import Floats
from mvce.numerics.solvers.dual import WORTH_DROPPING, Solution, variances, violation, whitener

_SINGLE_ABOVE = 2e-5  # δ, well clear of the noise that float32 leaves in ω
_MEMORY = 8  # a step must beat the least of this many objectives, since these steps zigzag
_PATIENCE = 30  # steps in which δ does not halve; a sound problem halves it in two to six
_IDLE = 3  # a row with no weight is dropped once ω is this many δ below d; the caller checks it


def projected_gradient(Y: Floats, u: Floats, delta: float) -> Solution:
    """Weights that are δ-approximately optimal on the rows that stay near the boundary."""
    m, d = Y.shape
    single = delta >= _SINGLE_ABOVE
    Y, noise = (Y.astype(np.float32), 1e-6 * d) if single else (Y, 1e-14 * d)
    alive, weights, length = np.arange(m), np.zeros(m), 0.5 / d**2  # the Hessian's diagonal is d²
    objectives: deque[float] = deque(maxlen=_MEMORY)
    best, mark, stalled, steps = np.inf, np.inf, 0, 0
    trial, slope = u, np.zeros(m)
    while best > delta and stalled < _PATIENCE:
        steps, stalled = steps + 1, stalled + 1
        try:
            W = whitener(Y, trial)
            objective = -2 * float(np.log(W.diagonal()).sum())
        except np.linalg.LinAlgError:
            objective = -np.inf
        if objective <= min(objectives, default=-np.inf) - noise:
            length /= 4
        else:
            objectives.append(objective)
            omega = variances(Y, W, single)
            # Bounded above, since a far outlier needs a weight of 1/d, however far it is.
            before, slope = slope, (omega - d) * (d / np.maximum(omega, d))
            moved, u = trial - u, trial
            if (curvature := moved @ (change := before - slope)) > 0:
                change = change[moved != 0]
                short = curvature / np.square(change - change.mean()).sum()
                length = short if steps % 2 else moved @ moved / curvature
            if (reached := violation(omega, u, d)) < best:
                best, weights[:], weights[alive] = reached, 0, u
            if reached < mark / 2:
                mark, stalled = reached, 0
            stays = (u > 0) | (omega > d * (1 - _IDLE * reached))
            if np.count_nonzero(stays) < WORTH_DROPPING * len(u):
                alive, Y, u, slope = alive[stays], Y[stays], u[stays], slope[stays]
        trial = _onto_simplex(u + length * slope)
    if not objectives:
        return Solution(u, "stalled", steps)
    return Solution(weights, "converged" if best <= delta else "stalled", steps)


def _onto_simplex(v: Floats) -> Floats:
    """The nearest weights that are not negative and sum to 1."""
    descending = -np.sort(-v)
    shifts = (np.cumsum(descending) - 1) / np.arange(1, len(v) + 1)
    weights: Floats = np.maximum(v - shifts.max(), 0)
    weights /= weights.sum()
    return weights
