"""The envelope by which rows are judged: an ellipsoid, thickened a little along each column.

A column that was constant makes the ellipsoid flat, and any other value infinitely far. The
thickness gives such a row a distance in proportion. The stored ellipsoid and its proof stay exact.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np

from mvce.base.arrays import Bools, Floats
from mvce.monitor.guard.rule import Level
from mvce.monitor.outside.attribution import columns_at_fault
from mvce.numerics.linalg.metric import Metric
from mvce.numerics.linalg.pivoted_lq import norms
from mvce.results.ellipsoid import Ellipsoid

_THICKNESS = 0.03  # of a column's half-width
_LEAST_RANGE = 5.0  # that a constant or rare column is given, in its own unit
_FARTHEST = 1e150
_NO_LEVEL = Level()  # of an envelope that only measures


@dataclass(frozen=True, eq=False)
class Envelope:
    """Rows are arrays of rows × columns, in which a value may be missing."""

    metric: Metric  # the ellipsoid itself
    thickness: Floats
    level: Level = _NO_LEVEL

    @staticmethod
    def around(
        metric: Metric,
        widest: Floats | float = 0.0,
        rare: Bools | bool = False,
        level: Level = _NO_LEVEL,
    ) -> "Envelope":
        """`widest` has the largest half-widths that the columns have had.

        A column that is constant now, or is `rare` and so often constant, has shown little of its
        range. It may move by the most that it ever has, by its own size, or by a few units.
        """
        widths = half_widths(metric)
        reach = np.maximum(2 * np.maximum(widest, widths), np.abs(metric.center)).clip(_LEAST_RANGE)
        return Envelope(metric, np.where(rare | (widths == 0), reach, _THICKNESS * widths), level)

    def same(self, other: "Envelope") -> bool:
        return self.level == other.level and self.metric.same(other.metric)

    @cached_property
    def _scale(self) -> Floats:
        return np.hypot(self.metric.half_widths, self.thickness)

    @cached_property
    def _shape(self) -> Floats:
        """AAᵀ + diag(thickness²), where A has the semi-axes, on columns scaled to a width of 1."""
        axes = self.metric.span / self._scale[:, None]
        return np.asarray(axes @ axes.T + np.diag(np.square(self.thickness / self._scale)))

    @cached_property
    def _transform(self) -> Floats:
        return np.linalg.inv(np.linalg.cholesky(self._shape)) / self._scale

    @property
    def log_volume(self) -> float:
        """Less that of the unit ball."""
        return -float(np.log(np.diag(self._transform)).sum())

    def distances(self, rows: Floats) -> Floats:
        """A row with missing values is measured against the shadow on the columns that it has."""
        with np.errstate(all="ignore"):
            y = (self.completed(rows) - self.metric.center) @ self._transform.T
            return np.asarray(np.fmin(np.sqrt(np.einsum("ij,ij->i", y, y)), _FARTHEST))

    def completed(self, rows: Floats) -> Floats:
        """The rows, with each missing value put where it leaves its row nearest."""
        if (known := np.isfinite(rows)).all():
            return rows
        rows, partial = rows.copy(), np.flatnonzero(~known.all(axis=1))
        patterns, which = np.unique(known[partial], axis=0, return_inverse=True)
        for place, has in enumerate(patterns):
            some = partial[which.ravel() == place]
            with np.errstate(all="ignore"):
                z = ((rows[some] - self.metric.center) / self._scale)[:, has]
                slopes = np.linalg.solve(self._shape[np.ix_(has, has)], self._shape[has][:, ~has])
                guess = np.clip(z, -_FARTHEST, _FARTHEST) @ slopes * self._scale[~has]
            rows[np.ix_(some, ~has)] = guess + self.metric.center[~has]
        return rows

    def exact_distances(self, rows: Floats) -> Floats:
        """From the ellipsoid itself, and infinite off its flat, for the rows that are complete."""
        square, off = self.metric.measure(rows)
        found = np.where(off <= 1, np.fmin(np.sqrt(square), _FARTHEST), np.inf)
        if (partial := ~np.isfinite(rows).all(axis=1)).any():
            found[partial] = self.distances(rows[partial])
        return found

    def at_fault(self, rows: Floats, columns: Sequence[str]) -> list[str]:
        """The few columns that put some rows outside, of those that the farthest row has."""
        has = np.isfinite(rows[self.distances(rows).argmax()])
        return columns_at_fault(self.shadow(has, columns), self.completed(rows)[:, has])

    def shadow(self, has: Bools, columns: Sequence[str]) -> Ellipsoid:
        """The thickened ellipsoid on some of its columns."""
        root = np.linalg.cholesky(self._shape[np.ix_(has, has)])
        transform, names = np.linalg.inv(root) / self._scale[has], tuple(compress(columns, has))
        center = self.metric.center[has]
        return Ellipsoid(center=center, transform=transform, flat=transform[:0], columns=names)

    def expected(self, rows: Floats, column: int) -> tuple[Floats, float]:
        """What the other columns predict of one, and how far from that a normal row may lie."""
        others = rows.copy()
        others[:, column] = np.nan
        leeway = 1 / np.linalg.norm(self._transform[:, column])
        return self.completed(others)[:, column], float(leeway)


def half_widths(metric: Metric) -> Floats:
    """How far an ellipsoid reaches along each column. It is 0 for one that is constant."""
    if not len(metric.flat):
        return metric.half_widths
    varies = metric.half_widths > norms(metric.inverse[:, metric.rank :])
    return np.where(varies, metric.half_widths, 0.0)


def reordered(metric: Metric, columns: Sequence[str], wanted: Sequence[str]) -> Metric:
    """An ellipsoid with its columns in another order."""
    if (at := [columns.index(column) for column in wanted]) == sorted(at):
        return metric
    return Metric(metric.center[at], metric.transform[:, at], metric.flat[:, at])
