"""The default solver: solve on a few rows, price all the others, and bring in the worst.

A few columns go to compiled Wolfe-Atwood and Newton steps, and many to projected gradient. Where
either stalls, as on grids and rows that nearly repeat, `newton.py` takes over, and `crowded.py`
after it.
"""

import numpy as np

from mvce.base.arrays import Floats, Ints, largest
from mvce.base.options import Options
from mvce.numerics.linalg import kernel
from mvce.numerics.solvers.crowded import is_crowded, solve_crowded
from mvce.numerics.solvers.dual import (
    ROUNDING,
    Solution,
    Watcher,
    spans,
    unwatched,
    variances,
    violation,
    whitener,
)
from mvce.numerics.solvers.gradient import projected_gradient
from mvce.numerics.solvers.interior import WIDEST
from mvce.numerics.solvers.newton import newton
from mvce.numerics.solvers.starts import first_weights
from mvce.numerics.solvers.wolfe_atwood import iterate

try:
    from mvce.numerics.solvers import compiled
except ImportError:
    compiled = None  # type: ignore[assignment]

_NARROW = 26  # columns, up to which a Newton step is cheaper than the gradient steps it spares
_MARGIN = 4  # aim this far below δ, so that a row or two more need no further round
_NEWTON_MARGIN = 64  # it costs Newton one step, and spares reads where rows crowd the edge
_ROUNDS = 30  # each at least halves δ, or nearly completes the support
_COARSE = 0.01  # δ of the first round, whose rows are a guess
_TIGHTEN = 30  # a round aims this far below the δ of all rows; more is wasted on a wrong set
_SETTLED = 0.01  # of the support; when fewer rows than this enter, a round goes all the way
_NEAR = 1e-3  # δ, below which those few can no longer upset the others
_NEIGHBOURS = 3  # rows enter for each one outside, since a round pushes out those just inside


def working_set(
    Y: Floats, delta: float, warm: Floats | None, options: Options, watch: Watcher = unwatched
) -> Solution:
    """δ-approximately optimal weights, or δ-primal feasible ones where rows crowd the boundary."""
    d = Y.shape[1]
    if d == 1:
        return iterate(Y, first_weights(Y, None, options.start), delta)
    aim = max(delta / _NEWTON_MARGIN, ROUNDING * d)
    delta = max(delta, _MARGIN * aim)
    found = _rounds(Y, warm, options.start, aim if d <= _NARROW else delta / _MARGIN, delta, watch)
    steps = found.iterations
    if found.stop != "converged" and not _crowded(variances(Y, whitener(Y, found.weights)), d):
        found = newton(Y, found.weights, aim, delta, watch)
        steps += found.iterations
    if found.stop != "converged" and d <= WIDEST:
        found = solve_crowded(Y, found.weights, aim, delta, watch)
        steps += found.iterations
    return found._replace(iterations=steps)


def _crowded(omega: Floats, d: int) -> bool:
    return d <= WIDEST and is_crowded(omega, d)


def _rounds(
    Y: Floats, warm: Floats | None, start: str, aim: float, delta: float, watch: Watcher
) -> Solution:
    m, d = Y.shape
    narrow, steps, least = d <= _NARROW, 0, np.inf
    size = max(20 * d, d * d // 8)  # about twice the support of light-tailed rows
    working: Ints
    if warm is not None and spans(Y, warm):
        u, working, target = warm, np.arange(0), aim
    else:
        u, working, target = np.zeros(m), _first_rows(Y, size), _COARSE
        some = None
        if warm is not None and warm[working].any():
            some = warm[working] / warm[working].sum()
        # Gradient steps move every weight at once, so they gain nothing by a sparse start.
        u[working] = first_weights(Y[working], some, start if narrow else "khachiyan")
    if narrow and (compiled is None or kernel.NAME == "numpy"):
        if len(working):
            u[working] = iterate(Y[working], u[working], _COARSE, bursts=1).weights
        return Solution(u, "limit", 0)
    for _ in range(_ROUNDS):
        stalled = False
        if len(working):
            rows, some = Y[working], u[working]
            found = _compiled(rows, some, aim) if narrow else projected_gradient(rows, some, target)
            u, steps, stalled = np.zeros(m), steps + found.iterations, found.stop != "converged"
            u[working] = found.weights
        omega = variances(Y, whitener(Y, u))
        watch(reached := violation(omega, u, d))
        if reached <= (delta if len(working) else delta / _MARGIN):
            return Solution(u, "converged", steps)
        if stalled and reached <= 2 * violation(omega[working], u[working], d):
            break  # more rows would not help
        if reached > least / 2 and _crowded(omega, d):
            break
        least = min(least, reached)
        support, outside = np.count_nonzero(u), np.count_nonzero(omega[u == 0] > d)
        settled = outside <= _SETTLED * support and reached < _NEAR
        target = aim if settled else max(min(reached / _TIGHTEN, _COARSE), aim)
        entering = min(size, _NEIGHBOURS * (outside + d))
        working = largest(np.where(u > 0, np.inf, omega), int(support + entering))
    return Solution(u, "stalled", steps)


def _first_rows(Y: Floats, size: int) -> Ints:
    """The longest rows and a spread of the others; or all, if those do not span."""
    every = np.arange(len(Y))
    if len(Y) <= 2 * size:
        return every
    chosen = np.zeros(len(Y), bool)
    chosen[largest(np.einsum("ij,ij->i", Y, Y), size)] = chosen[:: 4 * len(Y) // size] = True
    return every[chosen] if spans(Y, chosen / np.count_nonzero(chosen)) else every


def _compiled(Y: Floats, u: Floats, aim: float) -> Solution:
    reached, steps = compiled.solve(Y, u, aim, kernel.NAME == "avx2")
    return Solution(u, "converged" if reached <= aim else "stalled", steps)
