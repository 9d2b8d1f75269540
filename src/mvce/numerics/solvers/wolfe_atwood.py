"""The Wolfe-Atwood algorithm: Frank-Wolfe with away steps, and an exact line search.

A step costs one product with the rows that have not been eliminated. It reaches δ ≈ 0.05 fast and
then converges linearly, so prefer `wa-newton` unless the paper's own solver is wanted.
"""

import numpy as np

from mvce.base.arrays import Floats
from mvce.base.options import Options
from mvce.numerics.solvers.dual import (
    ROUNDING,
    WORTH_DROPPING,
    Solution,
    Watcher,
    elimination_bound,
    unwatched,
    variances,
    violation,
    whitener,
)
from mvce.numerics.solvers.starts import first_weights

_PATIENCE = 200_000  # steps in which δ does not halve, before giving up
_MOST_STEPS = 10_000_000  # beyond one for each row, which Khachiyan's start needs; some minutes
_BURST = 100  # steps at least between fresh factors, each of which costs about d of them


def wolfe_atwood(
    Y: Floats, delta: float, warm: Floats | None, options: Options, watch: Watcher = unwatched
) -> Solution:
    """δ-approximately optimal weights."""
    return iterate(Y, first_weights(Y, warm, options.start), delta, watch=watch)


def iterate(
    Y: Floats, start: Floats, delta: float, bursts: int | None = None, watch: Watcher = unwatched
) -> Solution:
    """Step from some weights until they are δ-approximately optimal, or for some bursts."""
    m, d = Y.shape
    delta = max(delta, ROUNDING * d)
    alive, u = np.arange(m), start.copy()
    burst, taken, best, best_at = max(_BURST, 4 * d), 0, np.inf, 0
    while bursts is None or taken < bursts * burst:
        # Between bursts, a fresh factor clears the rounding of the rank-one updates.
        W = whitener(Y, u)
        omega = variances(Y, W)
        watch(reached := violation(omega, u, d))
        if reached < best / 2 or np.count_nonzero(u) > d * (d + 1) + burst:
            best, best_at = reached, taken
        if reached <= delta or taken - best_at > _PATIENCE or taken > m + _MOST_STEPS:
            break
        stays = (omega >= elimination_bound(omega, d)) | (u > 0)
        if np.count_nonzero(stays) < WORTH_DROPPING * len(u):
            alive, Y, u, omega = alive[stays], Y[stays], u[stays], omega[stays]
        _steps(Y, u, W @ W.T, omega, delta, burst)
        u /= u.sum()
        taken += burst
    weights = np.zeros(m)
    weights[alive] = u
    stalled = taken - best_at > _PATIENCE
    return Solution(
        weights, "converged" if reached <= delta else "stalled" if stalled else "limit", taken
    )


def _steps(Y: Floats, u: Floats, inverse: Floats, omega: Floats, delta: float, count: int) -> None:
    """Take up to `count` steps in place. `inverse` is M⁻¹."""
    d = Y.shape[1]
    support = np.flatnonzero(u)
    for _ in range(count):
        up, down = int(omega.argmax()), int(support[omega[support].argmin()])
        above, below = float(omega[up]) - d, d - float(omega[down])
        if max(above, below) <= delta * d:
            return
        j = up if above > below else down
        if d == 1:  # the longest row takes all the weight
            u[:] = 0
            u[up] = 1
            return
        # u ← (u + λeⱼ)/(1 + λ), with the best λ that keeps uⱼ ≥ 0
        w, weight = float(omega[j]), float(u[j])
        step = max((w - d) / ((d - 1) * w), -weight) if w > 0 else -weight
        v = inverse @ Y[j]
        shrink = step / (1 + step * w)
        inverse -= v[:, None] * (shrink * v)
        inverse *= 1 + step
        cross = Y @ v
        cross *= cross
        cross *= shrink
        omega -= cross
        omega *= 1 + step
        u[j] += step
        u /= 1 + step
        if weight == 0:
            support = np.append(support, j)
        elif step == -weight:
            support = support[support != j]
