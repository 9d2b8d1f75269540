"""The ellipsoids of many groups whose rows are in memory."""

from itertools import pairwise

import numpy as np

from mvce.base.arrays import Floats, Ints
from mvce.base.options import Options
from mvce.method.stages.repair import covering
from mvce.method.stages.solve import solve
from mvce.numerics.batch import ODD, fit_groups
from mvce.numerics.linalg.metric import Metric
from mvce.scan.rows import Rows


def ellipsoids_of(values: Floats, bounds: Ints, options: Options) -> list[tuple[Metric, Ints]]:
    """Each group's smallest covering ellipsoid, with the places of its support rows in the group.

    Group g has the complete rows `values[bounds[g] : bounds[g + 1]]`, and is never empty. Of the
    options, only `centered` and `tol` apply.
    """
    plain = Options(centered=options.centered, tol=options.tol)
    fitted, found = fit_groups(values, bounds, plain.tol, plain.centered), []
    for group, (first, end) in enumerate(pairwise(bounds)):
        if (rank := int(fitted.facts["rank"][group])) == ODD:
            fit = solve(Rows(np.arange(end - first), np.array(values[first:end], float)), plain)
            found.append((covering(fit.metric, fit.radius), fit.support.rows.ids))
        else:
            found.append((fitted.metric(group, rank), np.flatnonzero(fitted.weights[first:end])))
    return found
