"""Scores built up column by column, after SALSA (Eshragh et al. 2023).

Regress a column on the earlier ones, and add r²/‖r‖² of its residual r to each row's score: this
recursion is exact. SALSA solves each regression on rows sampled by the scores so far, and forms
the residual from sampled columns. A residual is linear in the row, so the scores are a metric.

A pass for every column would be too many, so the recursion runs on a weighted pool of rows from
one pass. docs/paper.md lists the choices that are ours.
"""

import numpy as np
from scipy.linalg import qr, solve_triangular

from mvce.base.arrays import Floats, Ints
from mvce.base.options import Options
from mvce.method.leverage.draw import draw_pool
from mvce.method.leverage.exact import triangle
from mvce.method.leverage.pilot import pilot_metric
from mvce.numerics.linalg.frame import frame
from mvce.numerics.linalg.metric import Metric
from mvce.numerics.linalg.pivoted_lq import norms
from mvce.scan.rows import Rows
from mvce.scan.scanner import Scanner

_LEAST_COLUMNS = 8
_NOISE = 0.02  # the share of a residual's squared length that sampling its columns may add
_RIDGE = 1e-10  # keeps a regression defined when its rows miss a direction


def salsa_metric(scanner: Scanner, pilot: Rows, options: Options) -> Metric:
    """The metric whose coordinates are the residuals."""
    size = min(20_000 + 400 * scanner.budget.dims, scanner.budget.rows // 3)
    pool, counts = draw_pool(scanner, pilot_metric(scanner, pilot, options), size, options.seed)
    basis, shares = frame(pool.values, options.centered), counts / counts.sum()
    if not basis.rank:
        return basis
    # The first column of a free centre is all ones, and a regression on that is the mean.
    center = basis.center + (0 if options.centered else shares @ (pool.values - basis.center))
    columns = _independent(basis)
    A: Floats = np.ascontiguousarray(pool.values.T[columns])
    A -= center[columns, None]
    A *= np.sqrt(shares)
    lengths = norms(A)
    A /= lengths[:, None]
    first = np.zeros(len(pool)) if options.centered else shares
    transform = np.zeros((basis.rank, len(center)))
    transform[:, columns] = recursion(A, first, np.random.default_rng(options.seed)) / lengths
    return Metric(center, transform, basis.flat)


def recursion(A: Floats, first: Floats, rng: np.random.Generator) -> Floats:
    """The lower triangular T for which row j of TA is column j's residual, scaled to length 1.

    A is columns × rows, with columns of length 1. `first` has the rows' scores before any of them.
    """
    d = len(A)
    T, scores = np.zeros((d, d)), first.copy()
    R: Floats = np.empty((0, 0))
    for j in range(d):
        if j >= len(R):
            # One sample serves until the columns have grown by an eighth, or this would cost d⁴.
            R = _sampled_factor(A[: j + 1 + j // 8], scores, rng)
        if j:
            phi = solve_triangular(R[:j, :j], R[:j, j])
            T[j, :j] = -_sampled_columns(phi, R[j, j] ** 2, rng)
        T[j, j] = 1
        used = np.flatnonzero(T[j])
        residual = T[j, used] @ A[used] if 4 * len(used) < j else T[j, : j + 1] @ A[: j + 1]
        length = np.linalg.norm(residual)
        T[j] /= length
        scores += np.square(residual / length)
    return T


def _sampled_factor(A: Floats, scores: Floats, rng: np.random.Generator) -> Floats:
    """The R of rows sampled by their scores, which solves every regression among these columns."""
    d, m = A.shape
    # A row may matter in the newest columns alone, where its score cannot show it yet.
    weights = scores + np.square(A[-1 - d // 8 :]).sum(axis=0) + 1 / m
    chance = np.minimum((2000 + 100 * d) * weights / weights.sum(), 1)
    rows = np.flatnonzero(rng.random(m) < chance)
    return triangle([(A[:, rows] / np.sqrt(chance[rows])).T, _RIDGE * np.eye(d)], d)


def _sampled_columns(phi: Floats, residual: float, rng: np.random.Generator) -> Floats:
    """An unbiased sparse copy of the coefficients φ, given the residual's squared length.

    Among correlated columns a residual is a small difference of large terms, and more are kept.
    """
    size, count = np.abs(phi) + np.finfo(float).tiny, _LEAST_COLUMNS
    while count < len(phi):
        chance = np.minimum(count * size / size.sum(), 1)
        if np.sum(phi**2 * (1 - chance) / chance) <= _NOISE * residual:
            return np.where(rng.random(len(phi)) < chance, phi / chance, 0)
        count *= 2
    return phi


def _independent(basis: Metric) -> Ints:
    """Columns that are coordinates of the data's flat, in their own order."""
    if not len(basis.flat):
        return np.arange(basis.rank)
    # A constant column has no width along the flat, but for rounding.
    directions = basis.span / norms(basis.inverse)[:, None]
    return np.sort(qr(directions.T, mode="r", pivoting=True)[1][: basis.rank])
