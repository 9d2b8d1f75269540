"""The rows of a group that are not kept for a refresh, and the proof that they are still inside."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mvce.base.arrays import Floats, largest
from mvce.numerics.linalg.metric import Metric
from mvce.numerics.linalg.pivoted_lq import norms
from mvce.numerics.linalg.radius_bound import RadiusBound
from mvce.scan.farthest import ranked
from mvce.scan.rows import Rows
from mvce.scan.screening import screen
from mvce.scan.summary import OFF_FLAT, Summary

_PROVEN = 1 - 1e-9  # leaves room for the rounding of whoever checks the rows


class Remainder(NamedTuple):
    """Those rows lie in a ball of a metric, and in a box."""

    metric: Metric
    radius: float  # as it was measured; infinite if one of them is off the flat
    off: float  # their largest |F(x − c)|²
    box: Floats  # 2 × d: each column's least and greatest value

    def is_inside(self, target: Metric) -> bool:
        """Whether they are proven to lie inside another ellipsoid."""
        source, limit = self.metric, _PROVEN - 2 * target.error()
        if screen([self._summary()], target, limit)[0] <= limit:
            return True
        if len(source.flat) or len(target.flat) or not np.isfinite(self.radius):
            return False
        # Skewed data crowds one end of its ellipsoid, and the box cuts off the rest of that end.
        slack = 8 * (source.error() + target.error())
        T, widths = target.transform, norms(source.span)
        sides = source.span / widths[:, None]
        low, high = (self.box - source.center) / widths
        bound = RadiusBound(T @ source.span, T @ (source.center - target.center)).of_cut_ball(
            self.radius + slack, np.vstack([sides, -sides]), np.r_[high, -low] + slack
        )
        return bound * (1 + slack) <= limit

    def _summary(self) -> Summary:
        """As the summary of one block."""
        none, one = Rows.none(len(self.metric.center)), np.ones(1, np.int64)
        score = max(min(self.radius**2, OFF_FLAT), np.finfo(float).tiny)
        return Summary(
            metric=self.metric,
            error=self.metric.error(),
            cutoff=score,
            blocks=one - 1,
            complete=one,
            peak=one * score,
            off=one * self.off,
            total=one * score,
            missing=np.empty((0, 3), np.int64),
            box=self.box,
            kept=none,
            scores=np.empty(0),
            shared=np.empty(0, bool),
            local_maxima=none,
            most_maxima=0,
        )


def thinned(
    parts: Iterable[Rows], count: int, metric: Metric, before: Remainder | None = None
) -> tuple[Rows, Remainder | None]:
    """The `count` rows that are farthest under a metric, and a bound on the others and `before`."""
    kept, rest = Rows.none(len(metric.center)), before
    for part in parts:
        if len(kept := Rows.join([kept, part])) <= count:
            continue
        square, off = metric.measure(kept.values)
        scores, dropped = ranked(square, off), np.ones(len(kept), bool)
        dropped[top := largest(scores, count)] = False
        peak, values = scores[dropped].max(), np.ascontiguousarray(kept.values[dropped].T)
        radius = float(np.sqrt(peak)) if peak < OFF_FLAT else np.inf
        across, box = float(off[dropped].max()), np.array([values.min(axis=1), values.max(axis=1)])
        if rest:
            radius, across = max(radius, rest.radius), max(across, rest.off)
            box = np.array([np.minimum(box[0], rest.box[0]), np.maximum(box[1], rest.box[1])])
        kept, rest = kept[top], Remainder(metric, radius, across, box)
    return kept, rest
