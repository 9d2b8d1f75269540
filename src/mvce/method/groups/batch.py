"""The fits of many groups whose rows are in memory: compiled, but for the odd ones."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mvce.base.arrays import Floats, Ints
from mvce.base.options import Options
from mvce.method.groups.state import GroupFit
from mvce.method.limits.history import History, false_share, share_needed
from mvce.method.limits.limit import alarm_limit, limits_from
from mvce.method.stages.conclude import proven_gap
from mvce.method.stages.repair import covering
from mvce.method.stages.solve import solve
from mvce.numerics.batch import FOLDS, ODD, BatchFits, fit_groups
from mvce.numerics.linalg.metric import Metric
from mvce.scan.rows import Rows
from mvce.scan.state import Weighted

_DEFAULT = Options()


class Batch(NamedTuple):
    """The complete rows of some groups, end to end. Each has some, and their ids rise."""

    rows: Rows
    bounds: Ints  # where each group's rows begin, and where the last ones end

    @staticmethod
    def of(groups: Sequence[Rows]) -> "Batch":
        return Batch(Rows.join(groups), np.cumsum([0, *map(len, groups)]))

    def group(self, place: int) -> Rows:
        return self.rows[self.bounds[place] : self.bounds[place + 1]]

    def copy_of(self, place: int) -> Rows:
        """A group's rows, to keep when the batch has gone."""
        rows = self.group(place)
        return Rows(rows.ids.copy(), rows.values.copy())

    def even_folds(self) -> Ints:
        """The `folds` of `fits_in`, where the batch has all the rows of each group."""
        sizes = np.diff(self.bounds)[:, None]
        return np.hstack([sizes, sizes * np.arange(1, FOLDS) // FOLDS])


def ellipsoid_around(values: Floats, options: Options) -> tuple[Metric, Ints]:
    """The smallest ellipsoid around some complete rows, and the places of its support among them.

    Of the options, only `centered` and `tol` apply.
    """
    fitted = fit_groups(values, np.array([0, len(values)]), options.tol, options.centered)
    if (rank := int(fitted.facts["rank"][0])) != ODD:
        return fitted.metric(0, rank), np.flatnonzero(fitted.weights)
    rows = Rows(np.arange(len(values)), np.ascontiguousarray(values, float))
    fit = _general(rows, Options(centered=options.centered, tol=options.tol), None)
    return fit.ellipsoid, fit.support.rows.ids


def fits_in(batch: Batch, options: Options, folds: Ints | None = None) -> list[GroupFit]:
    """Each group's fit on all its rows in the batch. With `folds`, it has its limits too.

    A group's line of `folds` has its rows in all, of which the batch may have only the outermost,
    and then the place among those where each fold but the first begins.
    """
    return [
        fit or _general(batch.group(group), options, None if folds is None else folds[group])
        for group, fit in enumerate(compiled_fits(batch, options, folds))
    ]


def compiled_fits(batch: Batch, options: Options, folds: Ints | None) -> list[GroupFit | None]:
    """The same, with None for each odd group."""
    sizes = np.diff(batch.bounds)
    if (options.solver, options.start) != (_DEFAULT.solver, _DEFAULT.start):
        return [None] * len(sizes)
    held_out, share = folds if share_needed(options) else None, false_share(options) or 0.0
    values = batch.rows.values
    fitted = fit_groups(values, batch.bounds, options.tol, options.centered, held_out, share)
    facts = fitted.facts
    ranks, gaps, steps = facts["rank"].astype(int), facts["gap"].tolist(), facts["steps"].tolist()
    totals, asked = (sizes, _DEFAULT) if folds is None else (folds[:, 0], options)
    limits = limits_from(asked, totals, ranks, facts["limit"], facts["excess"], facts["peaks"])
    every = zip(ranks.tolist(), _supports(batch, fitted), sizes.tolist(), limits, strict=True)
    volumes = facts["log_volume"].tolist()
    return [
        None
        if rank == ODD
        else GroupFit(
            fitted.metric(g, rank),
            support,
            gaps[g],
            None,
            size,
            int(steps[g]),
            0,
            *limit,
            log_volume=None if math.isnan(volumes[g]) else volumes[g],
        )
        for g, (rank, support, size, limit) in enumerate(every)
    ]


def _supports(batch: Batch, fitted: BatchFits) -> list[Weighted]:
    places = np.flatnonzero(fitted.weights > 0)
    ends = np.searchsorted(places, batch.bounds)
    groups = np.repeat(np.arange(len(ends) - 1), np.diff(ends))
    places = places[np.lexsort((-fitted.weights[places], groups))]  # the heaviest first
    rows, weights = batch.rows[places], fitted.weights[places]
    parts = (slice(*span) for span in pairwise(ends.tolist()))
    return [Weighted(Rows(rows.ids[at], rows.values[at]), weights[at]) for at in parts]


def _general(rows: Rows, options: Options, folds: Ints | None) -> GroupFit:
    found = solve(rows, options)
    ellipsoid = covering(found.metric, found.radius)
    gap, reason = proven_gap(ellipsoid, found, options)
    fit = GroupFit(ellipsoid, found.support, gap, reason, len(rows), found.iterations)
    if folds is None:
        return fit
    edges = np.append(rows.ids, rows.ids[-1] + 1)[folds[1:]]
    history = History(rows, int(folds[0]), edges, ellipsoid, found.support)
    return fit._replace(**alarm_limit(history, options)._asdict())
