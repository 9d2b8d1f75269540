"""The flat that some rows span, and coordinates in it that are well conditioned."""

from contextlib import suppress

import numpy as np
from scipy.linalg import lapack

from mvce.base.arrays import Floats
from mvce.base.errors import InputError
from mvce.base.threads import by_slices, summed
from mvce.numerics.linalg.kernel.numpy_twin import subtract_row
from mvce.numerics.linalg.metric import Metric

FLAT = 1e-7  # a direction is flat if the rows reach less than this share of a column's spread
_LEAST_UNIT = 1e-150  # for a column of zeros; the square of its inverse is still finite
_LARGEST = 1e300
_GRAM_CONDITION = 1e10  # past this, the Gram matrix has too few digits, and QR takes over


def frame(values: Floats, centered: bool) -> Metric:
    """The metric in which some rows have unit covariance, or unit second moments if `centered`."""
    low, high = _down(np.minimum, values), _down(np.maximum, values)
    if centered:
        return frame_about(np.zeros(len(low)), values, np.maximum(-low, high))
    spread = high / 2 - low / 2
    offsets = np.empty(values.shape)
    subtract_row(values, low + spread, out=offsets)
    mean = np.full(len(values), 1 / len(values)) @ offsets
    subtract_row(offsets, mean, out=offsets)
    return frame_about(low + spread + mean, offsets, spread)


def _down(extreme: np.ufunc, values: Floats) -> Floats:
    """Each column's extreme. NumPy is slow over short rows, so it gets 64 as one."""
    whole, d = len(values) // 64 * 64, values.shape[1]
    if whole > 128:
        folded = extreme.reduce(values[:whole].reshape(-1, 64 * d)).reshape(64, d)
        values = np.vstack([folded, values[whole:]])
    extremes: Floats = extreme.reduce(values)
    return extremes


def frame_about(center: Floats, offsets: Floats, spread: Floats) -> Metric:
    """The same from rows given as offsets from a centre, and each column's half-range."""
    if not (np.maximum(np.abs(center), spread) <= _LARGEST).all():
        raise InputError(
            "The data has values beyond 1e300, whose sums overflow. If they mean 'no data', name "
            "them with --missing-value. Otherwise scale them, or drop their rows with --where."
        )
    # In these units, whatever reaches no farther than 1 is rounding.
    varies = spread > 0
    unit = FLAT * spread + 2 * np.spacing(np.abs(center))
    unit = np.maximum(unit, np.where(varies, 1 / _LARGEST, _LEAST_UNIT))
    whiten, thin = _split(offsets if varies.all() else offsets[:, varies], unit[varies])
    d, r = len(center), len(whiten)
    if r == d:
        return Metric(center, whiten / unit, thin)
    stacked = np.zeros((d, d))
    stacked[: r + len(thin), varies] = np.vstack([whiten, thin / 2])
    stacked[np.arange(r + len(thin), d), np.flatnonzero(~varies)] = 1
    stacked /= unit
    return Metric(center, stacked[:r], stacked[r:])


def _split(offsets: Floats, unit: Floats) -> tuple[Floats, Floats]:
    """A whitening map of the directions in which rows reach past 1, and a basis of the others."""
    m, d = offsets.shape
    if not d:
        return np.empty((0, 0)), np.empty((0, 0))
    gram = summed(lambda part: (Z := offsets[part] / unit).T @ Z, m, d) / m
    with suppress(np.linalg.LinAlgError):
        root = inverse_root(gram)
        # Bounds on the extreme eigenvalues settle most cases, and cost far less than they do.
        extremes = 1 / np.vdot(root, root), gram.trace()
        if _is_solid(*extremes) or _is_solid(*np.linalg.eigvalsh(gram)[[0, -1]]):
            return root, np.empty((0, d))
    Z = offsets / unit
    _, singular, directions = np.linalg.svd(np.linalg.qr(Z, mode="r"))
    reach = np.abs(Z @ directions.T).max(axis=0)
    wide = np.flatnonzero(reach[: len(singular)] > 1)
    whiten = directions[wide] * (np.sqrt(m) / singular[wide, None])
    return whiten, np.delete(directions, wide, axis=0)


def _is_solid(least: float, greatest: float) -> bool:
    return bool(least > max(1, greatest / _GRAM_CONDITION))


def inverse_root(gram: Floats) -> Floats:
    """L⁻¹, for the lower triangular L with LLᵀ = gram. Raises `LinAlgError` if there is none."""
    if not len(gram):
        return gram
    L, failed = lapack.dpotrf(gram, lower=1)
    if failed:
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    inverse: Floats = lapack.dtrtri(L, lower=1, overwrite_c=1)[0]
    return inverse


def coordinates(metric: Metric, values: Floats, lift: bool = False) -> Floats:
    """T(x − c) for each row. `lift` adds the column of ones that frees the centre."""
    Y = np.ones((len(values), metric.rank + lift))

    def some(part: slice) -> None:
        np.matmul(values[part] - metric.center, metric.transform.T, out=Y[part, : metric.rank])

    list(by_slices(some, *values.shape))
    return Y


def reweighted(metric: Metric, values: Floats, weights: Floats, centered: bool) -> Metric:
    """The metric in which rows have unit covariance under weights that sum to 1.

    It lies in the flat of `metric`, which keeps the products well conditioned. With `centered`,
    it has the centre of `metric` too.
    """
    mean, scatter = moments(metric, values, weights, centered)
    return Metric(metric.center + mean, inverse_root(scatter) @ metric.transform, metric.flat)


def moments(
    metric: Metric, values: Floats, weights: Floats, centered: bool
) -> tuple[Floats, Floats]:
    """The weighted mean of x − c, or 0 if `centered`, and the covariance of T(x − c) about it."""
    mean: Floats = np.zeros(len(metric.center))
    if not centered:
        mean = summed(lambda part: weights[part] @ (values[part] - metric.center), *values.shape)

    def scatter(part: slice) -> Floats:
        Y = (values[part] - metric.center - mean) @ metric.transform.T
        Y *= np.sqrt(weights[part])[:, None]
        return Y.T @ Y

    return mean, summed(scatter, *values.shape)
