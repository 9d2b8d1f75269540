"""The metric under which outliers are ranked, from rows in memory. It is a heuristic.

One rule runs through it: a scale is set by the farthest row that cannot be left out. A group of
rows that fits in the allowance then stands out, however tight, and a larger one does not, as with
the ones of a column of flags. Every metric here has full rank, so that all rows compare.
"""

import math

import numpy as np

from mvce.base.arrays import Bools, Floats, largest
from mvce.method.trim.clusters import APART, find_cluster
from mvce.numerics.linalg.frame import coordinates, frame
from mvce.numerics.linalg.metric import Metric
from mvce.scan.farthest import FAR

_ODD = 30  # a row that breaks a constant column is this many deviations out: less than a sentinel
_DIRECTIONS = 24  # of each kind, in one round of the pursuit
_PURSUITS = 3  # rounds, each among the rows that those before it left
_CLUSTERS = 3  # at most, that the projections missed; more and smaller ones mask themselves less
_SEARCHED = 2048  # rows, at least, in which directions are sought, which are then tried on all
_CONCENTRATIONS = 12
_WIDENING_WORK = 2**29  # values multiplied, over all the steps of one stretch
_WORTHWHILE = 0.05  # the least fall in the log of the mean radius for which a stretch is kept


def scores(metric: Metric, values: Floats) -> Floats:
    """The squared radii of complete rows."""
    return np.fmin(metric.measure(values)[0], FAR)


def middle(values: Floats, centered: bool) -> Floats:
    """A median of each column that is one of its values, or else the origin."""
    half = len(values) // 2
    return np.zeros(values.shape[1]) if centered else np.partition(values, half, axis=0)[half]


def typical_steps(values: Floats, center: Floats) -> Floats:
    """For each column, how far its values typically are from the centre when they differ, or 0."""
    differing = (column[column > 0] for column in _deviations(values, center).T)
    return np.array([np.median(some) if len(some) else 0.0 for some in differing])


def concentrated(values: Floats, out: int, steps: Floats, centered: bool, seed: int) -> Metric:
    """The covariance of all but `out` of some rows, by Rousseeuw and Van Driessen's C-steps.

    They set out from the rows that no projection shows to be outlying. The usual choice among
    random starts, by least determinant, would favour a tight cluster of outliers. So does the
    result at times, and the steps then set out again without any cluster that lies apart.
    """
    rng = np.random.default_rng(seed)
    steps = np.maximum(steps, 1e-150)
    outlying = _outlyingness(values, out, 3 * steps / _ODD, centered)
    plain, core = outlying < _ODD, _all_but(outlying, out)
    if len(values) - out >= 5 * values.shape[1] + 10:  # with fewer, any row has its own direction
        for _ in range(_PURSUITS):
            Y = _coordinates(_covariance(values[core], steps, centered), values)
            directions = _pursue(_thinned(Y[core]), rng)
            along = _outlyingness((directions.T @ Y.T).T, out, 1e-3, centered)
            # A direction that was sought for it flatters a group, so this may not pass a sentinel.
            outlying = np.maximum(outlying, along / (1 + 3 * along / _ODD))
            core = _all_but(outlying, out)
    metric, core = _c_steps(values, core, steps, centered)
    clustered = np.zeros(len(values), bool)
    for _ in range(_CLUSTERS):
        # Among all rows a cluster is whole. In the core, scattered outliers do not blur it.
        for among in plain & ~clustered, core:
            cluster = clustered | _cluster(values, among, out, rng)
            if not np.count_nonzero(clustered) < np.count_nonzero(cluster) <= out:
                continue
            if (cluster & core).any():
                start = _core_without(cluster, values, out, steps, centered)
                other, rest = _c_steps(values, start, steps, centered)
                square = scores(other, values)
                if square[cluster].min() <= APART * square[rest].max():
                    continue
                metric, core = other, rest
            clustered = cluster
            break
        else:
            break
    return metric


def widened(metric: Metric, values: Floats, out: int, rows: int) -> Metric:
    """The metric, widened towards far rows that are too many to leave out, or itself.

    Of the `out` + 1 farthest rows one must stay, and the ellipsoid will reach it. Widening
    towards the nearest of them brings its like in, and lets the true outliers rank first. That
    goes on while it lies beyond where any of `rows` Gaussian rows would.
    """
    m, d = values.shape
    if out >= m:
        return metric
    from scipy.special import chdtri  # slow to load, and only --trim comes here

    usual = math.sqrt(chdtri(d, 0.1 / rows))
    Y, A = _coordinates(metric, values), np.eye(d)
    square = np.einsum("ij,ij->i", Y, Y)
    best, least, grown, cancelled = None, math.inf, 0.0, 1.0
    for step in range(max(32, min(8 * d + 64, _WIDENING_WORK // (m * d)))):
        pivot = np.argpartition(square, m - 1 - out)[m - 1 - out]
        y = A @ Y[pivot]
        radius = float(np.linalg.norm(y))
        size = math.log(max(radius, 1e-300)) + grown / d
        if not step:
            least = size - _WORTHWHILE
        elif size < least:
            best, least = A, size
        if radius <= 1.1 * usual:
            break
        factor = min(max(math.sqrt(radius / usual), 1.1), 1e3)
        along = (y / radius) @ A
        A = A - np.outer((1 - 1 / factor) * y / radius, along)
        square -= (1 - factor**-2) * (Y @ along) ** 2
        grown, cancelled = grown + math.log(factor), cancelled * factor
        if cancelled > 1e5:
            square, cancelled = np.square(Y @ A.T).sum(axis=1), 1.0
    return metric if best is None else Metric(metric.center, best @ metric.transform, metric.flat)


def _c_steps(values: Floats, core: Bools, steps: Floats, centered: bool) -> tuple[Metric, Bools]:
    """Move a core of rows to those nearest under its covariance, until it settles."""
    out = int(np.count_nonzero(~core))
    for _ in range(_CONCENTRATIONS):
        metric = _covariance(values[core], steps, centered)
        before, core = core, _all_but(scores(metric, values), out)
        if np.count_nonzero(core & ~before) <= out // 100:
            break
    return metric, core


def _cluster(values: Floats, among: Bools, out: int, rng: np.random.Generator) -> Bools:
    """The rows on the smaller side of a gap that some of them show, or none."""
    some = _thinned(values[among])
    most = min(out, math.ceil(2 * out * len(some) / np.count_nonzero(among)))  # thinning is uneven
    white = frame(some, centered=False)
    gap = find_cluster(coordinates(white, some), most, rng)
    if gap is None:
        return np.zeros(len(values), bool)
    beyond: Bools = _coordinates(white, values) @ gap[0] > gap[1]
    return beyond if 2 * np.count_nonzero(beyond) < len(values) else ~beyond


def _core_without(cluster: Bools, values: Floats, out: int, steps: Floats, centered: bool) -> Bools:
    """All but `out` rows. The cluster goes first, unless others are as far out as sentinels."""
    others = values[~cluster]
    ranks = np.full(len(values), _ODD / 3)
    ranks[~cluster] = _outlyingness(others, min(out, len(others) // 2), 3 * steps / _ODD, centered)
    return _all_but(ranks, out)


def _thinned(values: Floats) -> Floats:
    """Evenly spaced rows, enough to find a direction in."""
    return values[:: max(1, len(values) // max(_SEARCHED, 20 * values.shape[1]))]


def _all_but(ranks: Floats, out: int) -> Bools:
    core = np.ones(len(ranks), bool)
    core[largest(ranks, out)] = False
    return core


def _deviations(values: Floats, center: Floats) -> Floats:
    with np.errstate(over="ignore"):
        deviations: Floats = np.minimum(np.abs(values - center), FAR)
    return deviations


def _outlyingness(values: Floats, out: int, fallback: Floats | float, centered: bool) -> Floats:
    """Each row's largest deviation in a column, over the largest there that must stay."""
    outlying = np.zeros(len(values))
    center, fallbacks = (
        middle(_thinned(values), centered),
        np.broadcast_to(fallback, values.shape[1]),
    )
    for column, at, least in zip(values.T, center, fallbacks, strict=True):  # each stays in cache
        deviations = _deviations(column, at)
        scale = np.partition(deviations, -out - 1)[-out - 1]
        with np.errstate(over="ignore"):
            deviations /= scale or least
        np.maximum(outlying, deviations, out=outlying)
    return np.minimum(outlying, FAR)


def _pursue(Y: Floats, rng: np.random.Generator) -> Floats:
    """Directions in which whitened rows are skewed or heavy-tailed, as a hidden cluster makes them.

    These are the fixed-point steps of FastICA, set out from some of the rows.
    """
    skewed = peaked = starts = _unit(Y[rng.integers(len(Y), size=_DIRECTIONS)].T)
    for _ in range(6):
        skewed = _unit(Y.T @ np.square(Y @ skewed))
        P = Y @ peaked
        peaked = _unit(Y.T @ (P * P * P) / len(Y) - 3 * peaked)
    return np.hstack([starts, skewed, peaked])


def _unit(columns: Floats) -> Floats:
    unit: Floats = columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-150)
    return unit


def _covariance(core: Floats, steps: Floats, centered: bool) -> Metric:
    """The metric of some rows' covariance, with a small width across their flat."""
    flat = frame(core, centered)
    stacked = np.vstack([flat.transform, flat.flat])
    constant = (core == flat.center).all(axis=0)
    stacked[:, constant] = np.sign(stacked[:, constant]) * _ODD / steps[constant]
    return Metric(flat.center, stacked, stacked[:0])


def _coordinates(metric: Metric, values: Floats) -> Floats:
    """T(x − c), cut off where its square would overflow."""
    with np.errstate(all="ignore"):
        Y = coordinates(metric, values)
    return np.clip(np.nan_to_num(Y, copy=False, nan=1e100), -1e100, 1e100, out=Y)
