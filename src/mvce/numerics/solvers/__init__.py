"""Solvers of the D-optimal design problem: maximise g(u) = log det YᵀUY over the simplex.

A solver takes whitened rows Y of full column rank, a tolerance δ, weights to start from or None,
the options, and a watcher of its progress. It returns a `Solution`.
"""

from collections.abc import Callable

from mvce.base.arrays import Floats
from mvce.base.options import Options
from mvce.numerics.solvers import fixed_point, wolfe_atwood, working_set
from mvce.numerics.solvers.dual import Solution, Watcher

Solver = Callable[[Floats, float, Floats | None, Options, Watcher], Solution]

SOLVERS: dict[str, Solver] = {
    "wa-newton": working_set.working_set,
    "wa": wolfe_atwood.wolfe_atwood,
    "fixed-point": fixed_point.fixed_point,
}
