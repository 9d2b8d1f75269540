"""Solvers of the D-optimal design problem: maximise g(u) = log det YᵀUY over the simplex.

A solver takes whitened rows Y of full column rank, a tolerance δ, weights to start from or None,
and the options. It returns a `Solution`.
"""

from collections.abc import Callable

from mvce.arrays import Floats
from mvce.options import Options
from mvce.solvers.fixed_point import fixed_point
from mvce.solvers.newton import wa_newton
from mvce.solvers.solution import Solution
from mvce.solvers.wolfe_atwood import wolfe_atwood

Solver = Callable[[Floats, float, Floats | None, Options], Solution]

SOLVERS: dict[str, Solver] = {
    "wa-newton": wa_newton,
    "wa": wolfe_atwood,
    "fixed-point": fixed_point,
}
