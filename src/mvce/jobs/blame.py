"""Which columns put a row outside."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from mvce.arrays import Floats, Ints
from mvce.scan.graded import norms
from mvce.scan.metric import Metric

MOST_COLUMNS = 3
_LEAST_SHARE = 0.02


class Reasons(NamedTuple):
    """One entry for each row."""

    distance: Floats  # infinite off the flat
    columns: Ints  # of shape (m, MOST_COLUMNS), padded with −1
    shares: Floats  # of the squared distance, which each of those columns removes


class Blame:
    """Names the column whose change alone would bring a row nearest, then the next, till it is in.

    The terms of the quadratic form would blame a faulty column's correlated neighbours too, and
    plain z-scores would miss a row that only breaks a relation between columns.
    """

    def __init__(self, metric: Metric) -> None:
        stacked = np.vstack([metric.transform, metric.flat])
        self._metric, self._scale = metric, norms(stacked.T)
        self._unit = stacked / self._scale  # column j is how a change in column j moves a row

    @cached_property
    def _overlap(self) -> Floats:
        return self._unit.T @ self._unit

    def __call__(self, values: Floats, off_flat: np.ndarray) -> Reasons:
        """The reasons for complete rows that are outside."""
        with np.errstate(over="ignore"):
            offsets = np.clip((values - self._metric.center) * self._scale, -1e300, 1e300)
        size = np.abs(offsets).max(axis=1)  # taken out, so that no square overflows
        y = (offsets / size[:, None]) @ self._unit.T
        distance = size * np.linalg.norm(y[:, : self._metric.rank], axis=1)
        # The kernel found these rows outside, and rounding here must not gainsay it.
        distance = np.where(off_flat, np.inf, np.maximum(distance, np.nextafter(1, 2)))
        total = np.einsum("ij,ij->i", y, y)
        columns, shares = self._select(y @ self._unit / np.sqrt(total)[:, None])
        left = np.sqrt(total[:, None] * np.maximum(1 - np.cumsum(shares, axis=1), 0))
        needed = (left[:, :-1] > 1 / size[:, None]) & (shares[:, 1:] >= _LEAST_SHARE)
        columns[:, 1:][~np.logical_and.accumulate(needed, axis=1)] = -1
        return Reasons(distance, columns, shares)

    def _select(self, slope: Floats) -> tuple[Ints, Floats]:
        """Forward selection, for all rows at once, by the steps of a pivoted Cholesky."""
        each = np.arange(len(slope))
        length = np.ones(slope.shape)  # of each column's part that those chosen do not span
        columns = np.empty((len(slope), MOST_COLUMNS), np.int32)
        shares = np.empty(columns.shape)
        factors: list[Floats] = []
        for step in range(MOST_COLUMNS):
            gain = np.divide(slope**2, length, out=np.zeros(slope.shape), where=length > 1e-10)
            columns[:, step] = best = gain.argmax(axis=1)
            shares[:, step] = np.minimum(gain[each, best], 1)
            root = np.sqrt(np.maximum(length[each, best], 1e-10))[:, None]
            factor = (self._overlap[best] - sum(f * f[each, best, None] for f in factors)) / root
            slope -= factor * (slope[each, best, None] / root)
            length -= factor**2
            factors.append(factor)
        return columns, shares
