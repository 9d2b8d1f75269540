"""Which columns put a row outside."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from mvce.arrays import Floats, Ints
from mvce.linalg.metric import Metric
from mvce.linalg.pivoted_lq import norms

MOST_COLUMNS = 3
_LEAST_SHARE = 0.02


class Reasons(NamedTuple):
    """One entry for each row."""

    distance: Floats  # infinite off the flat
    columns: Ints  # of shape (m, MOST_COLUMNS), padded with −1
    shares: Floats  # of the squared distance, which each of those columns removes


class Attribution:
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
        length = np.sqrt(np.einsum("ij,ij->i", y, y))
        excess = 1 - (1 / size / length) ** 2
        return Reasons(distance, *self._select(y @ self._unit / length[:, None], excess))

    def _select(self, slope: Floats, excess: Floats) -> tuple[Ints, Floats]:
        """Forward selection, for all rows at once, by the steps of a pivoted Cholesky.

        A row leaves once its shares reach its `excess`, the share that lies outside.
        """
        columns = np.full((len(slope), MOST_COLUMNS), -1, np.int32)
        shares = np.zeros(columns.shape)
        rows = np.arange(len(slope))
        length = np.broadcast_to(1.0, slope.shape)  # of the columns' parts that are not yet spanned
        gain = np.square(slope)
        factors: list[Floats] = []
        for step in range(MOST_COLUMNS):
            best = gain.argmax(axis=1)
            share = np.minimum(gain[np.arange(len(rows)), best], 1)
            named = share >= (_LEAST_SHARE if step else 0)
            columns[rows[named], step], shares[rows[named], step] = best[named], share[named]
            go_on = named & (shares[rows].sum(axis=1) < excess[rows]) & (step + 1 < MOST_COLUMNS)
            rows, best, slope, length = rows[go_on], best[go_on], slope[go_on], length[go_on]
            factors = [factor[go_on] for factor in factors]
            pivot = np.arange(len(rows)), best, None
            root = np.sqrt(length[pivot])
            factors.append((self._overlap[best] - sum(f * f[pivot] for f in factors)) / root)
            slope -= factors[-1] * (slope[pivot] / root)
            length -= factors[-1] ** 2
            gain = np.divide(slope**2, length, out=np.zeros(slope.shape), where=length > 1e-10)
        return columns, shares
