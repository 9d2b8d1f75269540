"""Wolfe-Atwood to a coarse tolerance, then projected Newton on φ(u) = log det M(u) − d·Σu.

φ has the maximiser of g, and no constraint but u ≥ 0. Newton's step moves the support and the
worst rows outside at once. Its Hessian is singular for duplicates and grids, so it is damped,
and Wolfe-Atwood steps take over wherever it makes no progress.
"""

import numpy as np

from mvce.arrays import Bools, Floats, Ints
from mvce.options import Options
from mvce.scan.rows import largest
from mvce.solvers.dual import elimination_bound, gram, spans, variances, violation, whitener
from mvce.solvers.newton_step import newton_step
from mvce.solvers.starts import first_weights
from mvce.solvers.wolfe_atwood import iterate

_COARSE = 0.05
_BEYOND = 64  # aim this far below δ: it costs a step, and spares passes where rows crowd the edge
_PATIENCE = 40  # steps in which δ does not halve, before giving up
_LENGTHS = 0.5 ** np.arange(12)


def wa_newton(Y: Floats, delta: float, warm: Floats | None, options: Options) -> Floats:
    """δ-approximately optimal weights."""
    d = Y.shape[1]
    aim = max(delta / _BEYOND, 2e-15 * d)
    u = warm.copy() if warm is not None and spans(Y, warm) else _coarse(Y, warm, options.start)
    omega = variances(Y, whitener(Y, u))
    for _ in range(_PATIENCE):
        if (reached := violation(omega, u, d)) <= max(aim, delta / 4):
            break
        working = np.flatnonzero(_promising(omega, u, d, reached))
        if len(working) > 0.8 * len(Y):
            u, finished = _newton(Y, u, aim, delta)
        else:
            u[working], finished = _newton(Y[working], u[working], aim, delta)
        if not finished:
            break
        omega = variances(Y, whitener(Y, u))
    return u


def _coarse(Y: Floats, warm: Floats | None, start: str) -> Floats:
    """A few Wolfe-Atwood steps, on the longest rows and a spread of the others if those span."""
    m, d = Y.shape
    few = 8 * d + 100
    chosen: Ints = np.arange(m)
    if m > 3 * few and warm is None:
        some = np.union1d(largest(np.einsum("ij,ij->i", Y, Y), few), chosen[:: 2 * m // few])
        if spans(Y[some], np.full(len(some), 1 / len(some))):
            chosen, Y = some, Y[some]
    u = np.zeros(m)
    u[chosen] = iterate(Y, first_weights(Y, warm, start), _COARSE, steps=1)
    return u


def _promising(omega: Floats, u: Floats, d: int, reached: float) -> Bools:
    """The rows to go on with. This guesses beyond the proven test, so the caller checks all."""
    return (omega >= max(elimination_bound(omega, d), d * (0.9 - reached))) | (u > 0)


def _newton(Y: Floats, u: Floats, aim: float, delta: float) -> tuple[Floats, bool]:
    """Newton steps down to `aim`. Returns the weights, and whether they reached δ at least."""
    m, d = Y.shape
    alive, damping = np.arange(m), 0.01
    best, stalled = np.inf, 0
    while True:
        W = whitener(Y, u)
        omega = variances(Y, W)
        reached = violation(omega, u, d)
        best, stalled = (reached, 0) if reached < best / 2 else (best, stalled + 1)
        if reached <= aim or stalled > (2 if reached <= delta else _PATIENCE):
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
        if reached >= 1 or length < 0.25 or stalled % 8 == 7:
            u[free] = iterate(Y[free], u[free], aim, steps=1)
    weights = np.zeros(m)
    weights[alive] = u
    return weights, reached <= delta


def _line_search(Z: Floats, gradient: Floats, p: Floats) -> float:
    """The length of a step along p, or 0 if none helps. The gain is computed without cancelling."""
    e = _LENGTHS[:, None] * np.linalg.eigvalsh(gram(Z, p))
    loss = np.where(np.abs(e) < 1e-5, e * e / 2, e - np.log1p(np.maximum(e, -0.999)))
    gain = np.where(e[:, 0] > -0.99, _LENGTHS * (gradient @ p) - loss.sum(axis=1), -1)
    return float(_LENGTHS[gain.argmax()]) if gain.max() > 0 else 0.0
