"""Hold out each contiguous fold in turn, and measure it against the ellipsoid of the others."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mvce.base.arrays import Bools, Floats
from mvce.base.options import Options
from mvce.method.limits.history import History
from mvce.numerics.linalg.frame import coordinates, frame, reweighted
from mvce.numerics.linalg.metric import Metric
from mvce.numerics.solvers.working_set import working_set

_DELTA = 0.02  # moves a distance by a few thousandths, far less than the choice of folds does


class Fold(NamedTuple):
    out: Bools  # which of the history's rows were held out
    distances: Floats  # of all its rows


def folds_of(history: History, options: Options) -> Iterator[Fold]:
    """Each fold that has rows in memory.

    Where the other folds lack a dimension, such as that of a flag raised once, it does not count:
    the whole ellipsoid has it, so no new row will be an alarm for that alone.
    """
    rows, support = history.rows, history.support
    places = np.searchsorted(rows.ids, support.rows.ids).clip(max=len(rows) - 1)
    known = rows.ids[places] == support.rows.ids
    weights = np.bincount(places[known], support.weights[known], len(rows))
    fold = np.searchsorted(history.edges, rows.ids, side="right")
    for each in np.unique(fold):
        out = fold == each
        smaller = _ellipsoid(rows.values[~out], weights[~out], options)
        yield Fold(out, history.distances(smaller or history.ellipsoid))


def _ellipsoid(values: Floats, warm: Floats, options: Options) -> Metric | None:
    """Nearly the smallest ellipsoid around some rows, or None if they span nothing."""
    if not len(values) or not (basis := frame(values, options.centered)).rank:
        return None
    Y = coordinates(basis, values, lift=not options.centered)
    u = working_set(Y, _DELTA, warm / warm.sum() if warm.any() else None, options).weights
    unit = reweighted(basis, values[u > 0], u[u > 0], options.centered)
    return unit.scaled(math.sqrt(basis.rank))
