"""The default solver: solve on a few rows, price all the others, and bring in the worst.

A few columns go to compiled Wolfe-Atwood and Newton steps, and many to projected gradient. Where
either stalls, as on grids, near-spheres and rows that nearly repeat, `newton.py` takes over.
"""

import numpy as np

from mvce.arrays import Floats, Ints
from mvce.linalg import kernel
from mvce.options import Options
from mvce.scan.rows import largest
from mvce.solvers.dual import spans, variances, violation, whitener
from mvce.solvers.gradient import projected_gradient
from mvce.solvers.newton import newton
from mvce.solvers.solution import Solution, Watcher, unwatched
from mvce.solvers.starts import first_weights
from mvce.solvers.wolfe_atwood import iterate

if kernel.AVAILABLE != ("numpy",):
    from mvce.solvers import compiled

_NARROW = 26  # columns, up to which a Newton step is cheaper than the gradient steps it spares
_BEYOND = 64  # aim this far below δ: it costs a step, and spares passes where rows crowd the edge
_ROUNDING = 2e-15  # δ cannot be told from 0 below this, times d
_ROUNDS = 30  # each at least halves δ, or nearly completes the support
_TIGHTEN = 30  # a round aims this far below the δ of all rows; more is wasted on a wrong set
_SETTLED = 0.01  # of the support; when fewer rows than this enter, a round goes all the way


def working_set(
    Y: Floats, delta: float, warm: Floats | None, options: Options, watch: Watcher = unwatched
) -> Solution:
    """δ-approximately optimal weights."""
    m, d = Y.shape
    if d == 1:
        return iterate(Y, first_weights(Y, None, options.start), delta)
    narrow = d <= _NARROW
    aim = max(delta / (_BEYOND if narrow else 4), _ROUNDING * d)
    delta, size, steps = max(delta, 4 * aim), max(20 * d, d * d // 8), 0
    if warm is not None and spans(Y, warm):
        u, working, target = warm, np.arange(0), aim
    else:
        u, working, target = np.zeros(m), _first_rows(Y, size), 0.01
        equal = not narrow and warm is None
        some = (
            None if warm is None or not warm[working].any() else warm[working] / warm[working].sum()
        )
        u[working] = first_weights(Y[working], some, "khachiyan" if equal else options.start)
    for _ in range(_ROUNDS if not narrow or kernel.NAME != "numpy" else 0):
        stalled = False
        if len(working):
            rows, start = Y[working], u[working]
            found = (
                _compiled(rows, start, aim) if narrow else projected_gradient(rows, start, target)
            )
            u, steps, stalled = np.zeros(m), steps + found.iterations, found.stop != "converged"
            u[working] = found.weights
        omega = variances(Y, whitener(Y, u))
        watch(reached := violation(omega, u, d))
        if reached <= (delta if len(working) else delta / 4):
            return Solution(u, "converged", steps)
        if stalled and reached <= 2 * violation(omega[working], u[working], d):
            break
        support = np.count_nonzero(u)
        outside = np.count_nonzero(omega[u == 0] > d)
        target = (
            aim
            if outside <= _SETTLED * support and reached < 1e-3
            else max(min(reached / _TIGHTEN, 0.01), aim)
        )
        working = largest(np.where(u > 0, np.inf, omega), support + min(size, 3 * outside + 4 * d))
    rest = newton(Y, u, delta, watch)
    return rest._replace(iterations=steps + rest.iterations)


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
