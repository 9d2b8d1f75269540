"""Solve: the smallest ellipsoid around the rows in memory, in their own flat."""

import math
from dataclasses import dataclass

import numpy as np

from mvce.base.arrays import Floats
from mvce.base.options import Options
from mvce.base.threads import serial_blas
from mvce.numerics.linalg.frame import coordinates, moments, reweighted
from mvce.numerics.linalg.metric import Metric
from mvce.numerics.solvers import SOLVERS
from mvce.numerics.solvers.dual import Solution, Stop, Watcher, unwatched
from mvce.scan.rows import Rows, first_copies
from mvce.scan.scanner import SOLVING, Progress
from mvce.scan.state import Weighted


@dataclass(frozen=True, eq=False)
class SampleFit:
    """Weights on some rows, and their ellipsoid."""

    support: Weighted
    metric: Metric  # the support lies at radius 1, to the tolerance
    radius: float  # the largest radius among the rows that were solved on
    rows: int  # how many those were
    tol: float  # that was asked of the solver
    stop: Stop  # why the solver stopped
    iterations: int
    g: float  # the paper's objective at these weights
    g_equal: float  # the same at equal weights on all those rows


def duality_gap(metric: Metric, support: Weighted, centered: bool) -> float:
    """−log det(rS), for the weighted covariance S of y = T(x − c): see docs/method.md."""
    scatter = moments(metric, support.rows.values, support.weights, centered)[1]
    return -float(np.linalg.slogdet(metric.rank * scatter)[1])


@serial_blas()
def solve(
    rows: Rows, options: Options, start: Weighted | None = None, progress: Progress | None = None
) -> SampleFit:
    """Solve on some rows, and those of `start`, from whose weights the solver sets out."""
    if start is not None:
        rows = Rows.union([start.rows, rows])
    basis = rows.frame(options.centered)
    # Copies of a row would share its weight, and make the solver's Hessian singular.
    first = first_copies(rows.values, np.einsum("ij->i", rows.values))
    distinct = first == np.arange(len(rows))
    warm = None
    if start is not None:
        warm = np.bincount(first[: len(start.rows)], start.weights, len(rows))[distinct]
    if not distinct.all():
        rows = rows[distinct]
    if not basis.rank:
        point = Solution(np.ones(1), "converged", 0)
        return _fit(rows, Weighted(rows[:1], point.weights), basis, basis, point, options)
    watch = _watcher(progress, options.tol) if progress else unwatched
    solved = _solved(basis, rows, warm, options, options.centered, watch)
    support = _support(rows, solved.weights)
    metric = _ellipsoid(basis, support, options.centered)
    fit = _fit(rows, support, metric, basis, solved, options)
    rounding = np.abs(metric.transform) @ np.spacing(np.abs(metric.center))
    if options.centered or np.linalg.norm(rounding) < options.tol / 8:
        return fit
    # Far from the origin, the centre that can be stored is not the optimum's. The best ellipsoid
    # about the stored centre recovers most of what scaling this one would lose.
    again = _solved(metric.scaled(metric.rank**-0.5), rows, solved.weights, options, True, watch)
    pinned = _support(rows, again.weights)
    about = _ellipsoid(metric, pinned, centered=True)
    return min(
        [fit, *(_fit(rows, each, about, basis, solved, options) for each in (support, pinned))],
        key=lambda s: duality_gap(s.metric.scaled(s.radius), s.support, centered=False),
    )


def _watcher(progress: Progress, tol: float) -> Watcher:
    """Reports the digits of δ that the solver has reached, whenever they grow."""
    wanted, done = max(1, round(-math.log10(tol))), -1

    def watch(reached: float) -> None:
        nonlocal done
        digits = wanted if reached <= tol else int(np.clip(-math.log10(reached), 0, wanted - 1))
        if digits > done:
            progress(SOLVING, done := digits, wanted)

    watch(1)
    return watch


def _solved(
    basis: Metric, rows: Rows, warm: Floats | None, options: Options, centered: bool, watch: Watcher
) -> Solution:
    Y = coordinates(basis, rows.values, lift=not centered)
    return SOLVERS[options.solver](Y, options.tol / 2, warm, options, watch)


def _support(rows: Rows, u: Floats) -> Weighted:
    places = np.flatnonzero(u > 0)
    places = places[np.argsort(-u[places], kind="stable")]
    return Weighted(rows[places], u[places] / u[places].sum())


def _ellipsoid(basis: Metric, support: Weighted, centered: bool) -> Metric:
    unit = reweighted(basis, support.rows.values, support.weights, centered)
    return unit.scaled(math.sqrt(basis.rank))


def _fit(
    rows: Rows, support: Weighted, metric: Metric, basis: Metric, solved: Solution, options: Options
) -> SampleFit:
    square, off = metric.measure(rows.values)
    # Leave room across the flat for the rounding in rows that are not in memory.
    if (room := 2 * math.sqrt(off.max())) > 1:
        metric = Metric(metric.center, metric.transform, metric.flat / room)
    r = metric.rank
    g = 2 * metric.log_scale - r * math.log(r or 1) - duality_gap(metric, support, options.centered)
    radius, g_equal = math.sqrt(square.max()), 2 * basis.log_scale
    return SampleFit(
        support, metric, radius, len(rows), options.tol, solved.stop, solved.iterations, g, g_equal
    )
