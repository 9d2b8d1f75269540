"""The last resort, for rows that crowd the boundary, as unit vectors stored in float32 do.

The problem is then nearly a linear program, on which solving for the worst rows alone swings from
side to side. So an interior-point method takes a wide spread of the rows, and none ever leaves.
"""

import numpy as np

from mvce.base.arrays import Floats, largest
from mvce.numerics.solvers.dual import Solution, Watcher, spans, variances, whitener
from mvce.numerics.solvers.interior import interior_point
from mvce.numerics.solvers.newton import newton_steps
from mvce.numerics.solvers.newton_step import DIRECT

_HAIR = 1e-4  # rows this near the boundary look alike to a method that guesses the support
_ROUNDS = 12  # each leaves several times fewer rows outside
_FIRST = 3  # crowds that the first round takes, which is the whole of a default sample
_HEAVY = 4 / 3  # times the largest support holds all weights that are not rounding


def _crowd(d: int) -> int:
    """Four times the rows that a support can need, and some."""
    return 2 * d * d + 200


def is_crowded(omega: Floats, d: int) -> bool:
    """Whether no row is far outside, and a crowd lies within a hair of the boundary."""
    near = np.count_nonzero(omega > d * (1 - _HAIR))
    return bool(omega.max() < d * (1 + _HAIR) and near > _crowd(d))


def solve_crowded(Y: Floats, u: Floats, aim: float, delta: float, watch: Watcher) -> Solution:
    """δ-primal feasible weights, from some that are nearly so."""
    d, steps, solved = Y.shape[1], 0, True
    omega = variances(Y, whitener(Y, u))
    near = np.flatnonzero(omega > d * (1 - _HAIR))
    working = np.union1d(np.flatnonzero(u), near[:: 1 + len(near) // (_FIRST * _crowd(d))])
    best, least = u, omega.max() / d - 1
    for _ in range(_ROUNDS):
        if least <= delta or not solved:
            break
        working = np.union1d(working, largest(omega, _crowd(d)))
        found = _sparse_interior_point(Y[working], u[working], aim, delta)
        u, steps, solved = np.zeros(len(Y)), steps + found.iterations, found.stop == "converged"
        u[working] = found.weights
        omega = variances(Y, whitener(Y, u))
        if (reached := omega.max() / d - 1) < least:
            best, least = u, reached
        watch(least)
    return Solution(
        best, "converged" if least <= delta else "limit" if solved else "stalled", steps
    )


def _sparse_interior_point(Y: Floats, u: Floats, aim: float, delta: float) -> Solution:
    """The interior-point method's weights, which are all positive, made as sparse as they allow."""
    d = Y.shape[1]
    u, _, steps = interior_point(Y, u, aim)
    heavy = largest(u, int(_HEAVY * d * (d + 1) / 2) + 10)
    fewer = interior_point(Y[heavy], u[heavy] / u[heavy].sum(), aim).weights
    omega = variances(Y, whitener(Y[heavy], fewer))
    if omega.max() > d * (1 + delta):
        feasible = variances(Y, whitener(Y, u)).max() <= d * (1 + delta)
        return Solution(u, "converged" if feasible else "stalled", steps)
    u = np.zeros(len(Y))
    u[heavy] = fewer
    touching = np.where(omega > d * (1 - delta / 4), u, 0)
    if _HEAVY * np.count_nonzero(touching) <= DIRECT and spans(Y, touching):
        sparse = newton_steps(Y, touching / touching.sum(), aim, delta)
        u, steps = sparse.weights if sparse.stop == "converged" else u, steps + sparse.iterations
    return Solution(u, "converged", steps)
