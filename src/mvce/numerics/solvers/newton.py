"""Projected Newton on φ(u) = log det M(u) − d·Σu.

φ has the maximiser of g, and no constraint but u ≥ 0. Newton's step moves the support and the
worst rows outside at once. Its Hessian is singular for duplicates and grids, so it is damped,
and Wolfe-Atwood steps take over wherever it makes no progress.
"""

from itertools import count

import numpy as np

from mvce.base.arrays import Bools, Floats, largest
from mvce.numerics.solvers.dual import (
    WORTH_DROPPING,
    Solution,
    Watcher,
    elimination_bound,
    gram,
    variances,
    violation,
    whitener,
)
from mvce.numerics.solvers.interior import WIDEST
from mvce.numerics.solvers.newton_step import newton_step
from mvce.numerics.solvers.wolfe_atwood import iterate

_UNSTICK = 8  # after this many steps in which δ does not halve, Wolfe-Atwood changes the support
_NOISE = 1e-7  # how far rounding to float32 moves a row
_PATIENCE = 20  # steps in which δ does not halve, before giving up
_BRIEF_PATIENCE = 2  # the same, once the tolerance is met or there is no hope of it
_ROUNDS = 20  # one is enough, unless a row that was guessed idle turns out not to be
_IDLE = 0.1  # a row with no weight is guessed idle once ω is this far below d, beyond δ
_DAMPING = 1e-4, 0.01, 1e3  # times δ: the least, the first and the most
_LENGTHS = 0.5 ** np.arange(12)  # of a step; a shorter one is not worth taking


def newton(Y: Floats, u: Floats, aim: float, delta: float, watch: Watcher) -> Solution:
    """δ-approximately optimal weights, from some that span the rows."""
    d, steps, stalled = Y.shape[1], 0, False
    for _ in range(_ROUNDS):
        omega = variances(Y, whitener(Y, u))
        if (reached := violation(omega, u, d)) <= delta or stalled:
            return Solution(u, "converged" if reached <= delta else "stalled", steps)
        working = np.flatnonzero(_promising(omega, u, d, reached))
        found = newton_steps(Y if len(working) == len(Y) else Y[working], u[working], aim, delta)
        u, steps, stalled = np.zeros(len(Y)), steps + found.iterations, found.stop != "converged"
        u[working] = found.weights
        watch(reached)
    return Solution(u, "limit", steps)


def _promising(omega: Floats, u: Floats, d: int, reached: float) -> Bools:
    """The rows to go on with. This guesses beyond the proven test, so the caller checks all."""
    return (omega >= max(elimination_bound(omega, d), d * (1 - _IDLE - reached))) | (u > 0)


def newton_steps(Y: Floats, u: Floats, aim: float, delta: float) -> Solution:
    """Step down to `aim`. It has converged if it reaches δ on the rows that stay promising."""
    m, d = Y.shape
    alive, damping = np.arange(m), _DAMPING[1]
    best, mark, stalled, weights = np.inf, np.inf, 0, np.zeros(m)
    for step in count():  # noqa: B007
        W = whitener(Y, u)
        omega = variances(Y, W)
        reached = violation(omega, u, d)
        if reached < best:
            best, weights[:], weights[alive] = reached, 0, u
        mark, stalled = (reached, 0) if reached < mark / 2 else (mark, stalled + 1)
        hopeless = d > WIDEST and best < _NOISE and len(u) > d * d // 2  # a linear program by now
        if best <= aim or stalled > (_BRIEF_PATIENCE if best <= delta or hopeless else _PATIENCE):
            break
        stays = _promising(omega, u, d, reached)
        if np.count_nonzero(stays) < WORTH_DROPPING * len(u):
            alive, Y, u, omega = alive[stays], Y[stays], u[stays], omega[stays]
        support, outside = np.flatnonzero(u), np.flatnonzero((u == 0) & (omega > d))
        entering = outside[largest(omega[outside], max(2 * d, len(support) // 2))]
        free = np.concatenate([support, entering])
        # Far outliers get a step of their own, as the quadratic model only doubles their weight.
        if reached < 1:
            Z, gradient = Y[free] @ W, omega[free] - d
            p = newton_step(Z, gradient, u[free], damping * reached, reached)
            length = _line_search(Z, gradient, p)
            damping = (
                max(damping / 4, _DAMPING[0]) if length == 1 else min(damping * 8, _DAMPING[2])
            )
            u[free] = np.maximum(u[free] + length * p, 0)
            u /= u.sum()
        if reached >= 1 or length < 0.25 or stalled % _UNSTICK == _UNSTICK - 1:
            u[free] = iterate(Y[free], u[free], aim, bursts=1).weights
    return Solution(weights, "converged" if best <= delta else "stalled", step)


def _line_search(Z: Floats, gradient: Floats, p: Floats) -> float:
    """The length of a step along p, or 0 if none helps. The gain is computed without cancelling."""
    e = _LENGTHS[:, None] * np.linalg.eigvalsh(gram(Z, p))
    loss = np.where(np.abs(e) < 1e-5, e * e / 2, e - np.log1p(np.maximum(e, -0.999)))
    gain = np.where(e[:, 0] > -0.99, _LENGTHS * (gradient @ p) - loss.sum(axis=1), -1)
    return float(_LENGTHS[gain.argmax()]) if gain.max() > 0 else 0.0
