"""Wolfe-Atwood to a coarse tolerance, then projected Newton on φ(u) = log det M(u) − d·Σu.

φ has the maximiser of g, and no constraint but u ≥ 0. Newton's step moves the support and the
worst rows outside at once. Its Hessian is singular for duplicates and grids, so it is damped,
and Wolfe-Atwood steps take over wherever it makes no progress. If both stall, an interior-point
method has the last word.
"""

from itertools import count

import numpy as np

from mvce.arrays import Bools, Floats
from mvce.scan.rows import largest
from mvce.solvers.dual import elimination_bound, gram, spans, variances, violation, whitener
from mvce.solvers.interior import WIDEST, interior_point
from mvce.solvers.newton_step import DIRECT, newton_step
from mvce.solvers.solution import Solution, Watcher
from mvce.solvers.wolfe_atwood import iterate

_UNSTICK = 8  # after this many steps in which δ does not halve, Wolfe-Atwood changes the support
_HAIR = 1e-4  # with many more rows this near the boundary than a support needs, Newton would stall
_NOISE = 1e-7  # how far rounding to float32 moves a row
_BEYOND = 64  # aim this far below δ: it costs a step, and spares passes where rows crowd the edge
_PATIENCE = 20  # steps in which δ does not halve, before giving up
_LENGTHS = 0.5 ** np.arange(12)  # of a step; a shorter one is not worth taking


def newton(Y: Floats, u: Floats, delta: float, watch: Watcher) -> Solution:
    """δ-approximately optimal weights, from some that span the rows."""
    d = Y.shape[1]
    aim = max(delta / _BEYOND, 2e-15 * d)
    crowded, steps = False, 0
    for attempt in range(_PATIENCE):
        omega = variances(Y, whitener(Y, u))
        if (reached := violation(omega, u, d)) <= delta / 4 or (attempt and reached <= delta):
            break
        watch(reached)
        if d <= WIDEST and reached < _HAIR:
            crowded |= bool(np.count_nonzero(omega > d * (1 - _HAIR)) > 2 * d * d + 200)
        if crowded:
            if omega.max() <= d * (1 + delta) or d > WIDEST:  # good enough, or nothing left to try
                break
            working = largest(np.where(u > 0, np.inf, omega), np.count_nonzero(u) + 2 * d * d + 200)
            some, finished, taken = _through_the_interior(Y[working], u[working], aim, delta)
        else:
            working = np.flatnonzero(_promising(omega, u, d, reached))
            some, finished, taken = _newton(
                Y if len(working) == len(Y) else Y[working], u[working], aim, delta
            )
        u, steps = np.zeros(len(Y)), steps + taken
        u[working] = some
        if crowded and not finished:
            break
        crowded |= not finished
    else:
        return Solution(u, "limit", steps)
    return Solution(u, "converged" if omega.max() <= d * (1 + delta) else "stalled", steps)


def _through_the_interior(
    Y: Floats, u: Floats, aim: float, delta: float
) -> tuple[Floats, bool, int]:
    """The interior-point method's weights, which are all positive, made as sparse as they allow."""
    d = Y.shape[1]
    u, _, steps = interior_point(Y, u, aim)
    heavy = largest(u, d * (d + 1) * 2 // 3 + 10)
    fewer = interior_point(Y[heavy], u[heavy] / u[heavy].sum(), aim).weights
    omega = variances(Y, whitener(Y[heavy], fewer))
    if omega.max() > d * (1 + delta):
        return u, bool(variances(Y, whitener(Y, u)).max() <= d * (1 + delta)), steps
    u = np.zeros(len(Y))
    u[heavy] = fewer
    touching = np.where(omega > d * (1 - delta / 4), u, 0)
    if np.count_nonzero(touching) <= DIRECT * 2 // 3 and spans(Y, touching):
        sparse, finished, more = _newton(Y, touching / touching.sum(), aim, delta)
        return (sparse if finished else u), True, steps + more
    return u, True, steps


def _promising(omega: Floats, u: Floats, d: int, reached: float) -> Bools:
    """The rows to go on with. This guesses beyond the proven test, so the caller checks all."""
    return (omega >= max(elimination_bound(omega, d), d * (0.9 - reached))) | (u > 0)


def _newton(Y: Floats, u: Floats, aim: float, delta: float) -> tuple[Floats, bool, int]:
    """Newton steps down to `aim`. Returns the best weights, and whether they reached δ."""
    m, d = Y.shape
    alive, damping = np.arange(m), 0.01
    best, mark, stalled, weights = np.inf, np.inf, 0, np.zeros(m)
    for step in count():  # noqa: B007
        W = whitener(Y, u)
        omega = variances(Y, W)
        reached = violation(omega, u, d)
        if reached < best:
            best, weights[:], weights[alive] = reached, 0, u
        mark, stalled = (reached, 0) if reached < mark / 2 else (mark, stalled + 1)
        hopeless = d > WIDEST and best < _NOISE and len(u) > d * d // 2  # a linear program by now
        if best <= aim or stalled > (2 if best <= delta else 3 if hopeless else _PATIENCE):
            break
        stays = _promising(omega, u, d, reached)
        if np.count_nonzero(stays) < 0.7 * len(u):
            alive, Y, u, omega = alive[stays], Y[stays], u[stays], omega[stays]
        support, outside = np.flatnonzero(u), np.flatnonzero((u == 0) & (omega > d))
        entering = outside[largest(omega[outside], max(2 * d, len(support) // 2))]
        free = np.concatenate([support, entering])
        # Far outliers get a step of their own, as the quadratic model only doubles their weight.
        if reached < 1:
            Z, gradient = Y[free] @ W, omega[free] - d
            p = newton_step(Z, gradient, u[free], damping * reached, reached)
            length = _line_search(Z, gradient, p)
            damping = max(damping / 4, 1e-4) if length == 1 else min(damping * 8, 1e3)
            u[free] = np.maximum(u[free] + length * p, 0)
            u /= u.sum()
        if reached >= 1 or length < 0.25 or stalled % _UNSTICK == _UNSTICK - 1:
            u[free] = iterate(Y[free], u[free], aim, bursts=1).weights
    return weights, best <= delta, step


def _line_search(Z: Floats, gradient: Floats, p: Floats) -> float:
    """The length of a step along p, or 0 if none helps. The gain is computed without cancelling."""
    e = _LENGTHS[:, None] * np.linalg.eigvalsh(gram(Z, p))
    loss = np.where(np.abs(e) < 1e-5, e * e / 2, e - np.log1p(np.maximum(e, -0.999)))
    gain = np.where(e[:, 0] > -0.99, _LENGTHS * (gradient @ p) - loss.sum(axis=1), -1)
    return float(_LENGTHS[gain.argmax()]) if gain.max() > 0 else 0.0
