"""Solve: the smallest ellipsoid around the rows in memory, in their own flat."""

import math
from dataclasses import dataclass

import numpy as np

from mvce.arrays import Floats
from mvce.options import Options
from mvce.scan.frame import coordinates, frame, reweighted
from mvce.scan.metric import Metric
from mvce.scan.rows import Rows, first_copies
from mvce.scan.threads import serial_blas
from mvce.solvers import SOLVERS
from mvce.stages.evidence import Weighted


@dataclass(frozen=True, eq=False)
class Solution:
    """Weights on some rows, and their ellipsoid."""

    support: Weighted
    metric: Metric  # the support lies at radius 1, to the tolerance
    reach: float  # the largest radius among the rows that were solved on
    g: float  # the paper's objective at these weights
    g_equal: float  # the same at equal weights on all those rows


def duality_gap(metric: Metric, support: Weighted, centered: bool) -> float:
    """−log det(rS), for the weighted covariance S of y = T(x − c): see docs/method.md."""
    y, u = coordinates(metric, support.rows.values), support.weights
    if not centered:
        y -= u @ y
    return -float(np.linalg.slogdet(metric.rank * (y.T * u) @ y)[1])


@serial_blas()
def solve(rows: Rows, options: Options, start: Weighted | None = None) -> Solution:
    """Solve on some rows, and those of `start`, from whose weights the solver sets out."""
    if start is not None:
        rows = Rows.union([start.rows, rows])
    basis = frame(rows.values, options.centered)
    # Copies of a row would share its weight, and make the solver's Hessian singular.
    first = first_copies(rows.values, rows.values.sum(axis=1))
    distinct = first == np.arange(len(rows))
    warm = None
    if start is not None:
        warm = np.bincount(first[: len(start.rows)], start.weights, len(rows))[distinct]
    if not distinct.all():
        rows = rows[distinct]
    if not basis.rank:
        return _solution(rows, Weighted(rows[:1], np.ones(1)), basis, basis, options)
    u = _weights(basis, rows, warm, options, options.centered)
    support = _support(rows, u)
    metric = _ellipsoid(basis, support, options.centered)
    solution = _solution(rows, support, metric, basis, options)
    rounding = np.abs(metric.transform) @ np.spacing(np.abs(metric.center))
    if options.centered or np.linalg.norm(rounding) < options.tol / 8:
        return solution
    # Far from the origin, the centre that can be stored is not the optimum's. The best ellipsoid
    # about the stored centre recovers most of what scaling this one would lose.
    pinned = _support(rows, _weights(metric.scaled(metric.rank**-0.5), rows, u, options, True))
    about = _ellipsoid(metric, pinned, centered=True)
    return min(
        [solution, *(_solution(rows, each, about, basis, options) for each in (support, pinned))],
        key=lambda s: duality_gap(s.metric.scaled(s.reach), s.support, centered=False),
    )


def _weights(
    basis: Metric, rows: Rows, warm: Floats | None, options: Options, centered: bool
) -> Floats:
    Y = coordinates(basis, rows.values, lift=not centered)
    return SOLVERS[options.solver](Y, options.tol / 2, warm, options)


def _support(rows: Rows, u: Floats) -> Weighted:
    places = np.flatnonzero(u > 0)
    places = places[np.argsort(-u[places], kind="stable")]
    return Weighted(rows[places], u[places] / u[places].sum())


def _ellipsoid(basis: Metric, support: Weighted, centered: bool) -> Metric:
    unit = reweighted(basis, support.rows.values, support.weights, centered)
    return unit.scaled(math.sqrt(basis.rank))


def _solution(
    rows: Rows, support: Weighted, metric: Metric, basis: Metric, options: Options
) -> Solution:
    square, off = metric.measure(rows.values)
    # Leave room across the flat for the rounding in rows that are not in memory.
    if (room := 2 * math.sqrt(off.max())) > 1:
        metric = Metric(metric.center, metric.transform, metric.flat / room)
    r = metric.rank
    g = (
        2 * metric.log_stretch
        - r * math.log(r or 1)
        - duality_gap(metric, support, options.centered)
    )
    return Solution(support, metric, math.sqrt(square.max()), g, 2 * basis.log_stretch)
