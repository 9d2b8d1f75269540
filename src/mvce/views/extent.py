"""How far an ellipsoid reaches along each column, and which columns make it flat."""

from dataclasses import dataclass

import numpy as np

from mvce.base.arrays import Bools, Floats
from mvce.numerics.linalg.pivoted_lq import norms
from mvce.results.ellipsoid import Ellipsoid, metric_of

_INVOLVED = 1e-4  # the least part that a column plays in a linear relation, on a scale of 1


@dataclass(frozen=True, eq=False)
class Extent:
    """Each array has an entry, or a row, for each column."""

    reach: Floats  # the half-width; 0 for a constant column
    directions: Floats  # unit rows, whose products are the correlations of the shadows
    related: Bools  # whether it varies, and is a linear function of other columns

    @property
    def constant(self) -> Bools:
        return ~self.reach.astype(bool)


def extent(ellipsoid: Ellipsoid) -> Extent:
    metric = metric_of(ellipsoid)
    varies = metric.half_widths > norms(metric.inverse[:, metric.rank :])
    reach = np.where(varies, metric.half_widths, 0.0)
    directions = np.zeros(metric.span.shape)
    directions[varies] = metric.span[varies] / reach[varies, None]
    related = np.zeros(len(reach), bool)
    if varies.sum() > metric.rank:
        basis = np.linalg.qr(directions)[0]
        related = varies & (1 - np.square(basis).sum(axis=1) > _INVOLVED**2)
    return Extent(reach, directions, related)
