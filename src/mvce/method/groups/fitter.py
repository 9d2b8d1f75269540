"""One group's fit: on all its rows, or on its new rows and those that the last run kept."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import numpy as np

from mvce.base.arrays import Ints, largest
from mvce.base.options import Options, options_in, rows_in
from mvce.method.groups.remainder import thinned
from mvce.method.groups.rows import GroupRows
from mvce.method.groups.state import GroupFit, GroupState
from mvce.method.limits.history import History, even_edges, share_needed
from mvce.method.limits.limit import alarm_limit
from mvce.method.stages.conclude import proven_gap
from mvce.method.stages.id_like import id_like
from mvce.method.stages.repair import covering
from mvce.method.stages.solve import solve
from mvce.numerics.linalg.metric import Metric
from mvce.results.result import Result
from mvce.scan.dataset import Dataset
from mvce.scan.farthest import ranked
from mvce.scan.rows import Rows
from mvce.scan.state import Weighted

FitAlone = Callable[[Dataset, Options], tuple[Result, Weighted]]  # every stage, as without --by

_AT_ONCE = 2**20  # values; a larger group is quicker through the stages
_OUTER = 40  # rows for each column, which mostly hold the support
_MANY = 40  # times those rows; with fewer, one solve on all is quicker than a second round
_REPAIRS = 2  # after which a group is solved on all its rows
_ROUNDING = 1 + 1e-13  # two measurements of one row may differ by this
_MOST_CHURN = 0.25  # of its rows; past this, a group's outliers are chosen on all its rows again


@dataclass(frozen=True)
class Fitter:
    """Fits groups under some options."""

    columns: tuple[str, ...]
    options: Options
    alone: FitAlone
    allowance: Callable[[int], int] | None  # of so many rows, how many a refresh may keep

    def fit(self, rows: Rows | GroupRows) -> GroupState:
        """The fit of all a group's rows."""
        options = self.options
        if isinstance(rows, Rows) and rows.values.size <= _AT_ONCE and self._plain(len(rows)):
            edges = even_edges(rows.ids)
            fit = self._solved(rows, None)._replace(id_like=id_like(self.columns, rows.values))
            return self._state(self._with_limit(fit, rows, len(rows), edges), [rows], len(rows))
        group = GroupRows.held(self.columns, rows) if isinstance(rows, Rows) else rows
        alone: dict[str, Any] = dict.fromkeys(options_in("ingest", "group"))
        found, support = self.alone(group, replace(options, **alone, trim=self._trim(group.rows)))
        fit = GroupFit(
            Metric(found.center, found.transform, found.flat),
            Weighted(Rows(group.ids_at(support.rows.ids), support.rows.values), support.weights),
            found.gap_bound,
            found.reason,
            found.sample["rows"],
            found.work.get("iterations", 0),
            found.rows_trimmed,
            found.alarm_at,
            found.learning,
            found.guard_at,
            found.id_like,
        )
        return self._state(fit, group.parts(), group.rows)

    def refit(
        self, old: GroupState, new: Rows, total: int, gone: int, edges: Ints
    ) -> GroupState | None:
        """The fit of a group's `total` rows, or None if that takes the rows that were not kept.

        The rows of `old` that have gone have the id −1.
        """
        options, fit, rest = self.options, old.fit, old.remainder
        alive = fit.support.rows.ids >= 0
        rows = Rows.union([fit.support.rows[alive], old.kept[old.kept.ids >= 0], new])
        rows, churn = rows[np.argsort(rows.ids)], old.churn + len(new) + gone
        whole, trim = len(rows) == total, self._trim(total)
        if trim or fit.trimmed or not alive.all() or len(outside(fit.ellipsoid, new)):
            if whole:
                return self.fit(rows)
            if not rest or not options.repair or len(rows) <= 2 * trim:
                return None
            if trim and churn > _MOST_CHURN * total:
                return None
            stays = np.ones(len(rows), bool)
            stays[largest(ranked(*rest.metric.measure(rows.values)), trim)] = False
            alive &= ~np.isin(fit.support.rows.ids, rows.ids[~stays])
            start = fit.support.only(alive)
            fit = self._solved(rows[stays], start)._replace(id_like=fit.id_like)
            if not rest.is_inside(fit.ellipsoid):
                return None
            fit = fit._replace(trimmed=len(outside(fit.ellipsoid, rows[~stays])))
        if len(rows) < share_needed(options) * total / 2:
            return None
        if whole:
            edges, rest = even_edges(rows.ids), None
        fit = self._with_limit(fit, rows, total, edges)
        # The bound stays under its first metric, as each change of metric would loosen it.
        metric = rest.metric if rest else fit.ellipsoid
        return GroupState(fit, *thinned([rows], self._to_keep(total), metric, rest), churn)

    def _plain(self, rows: int) -> bool:
        """Whether the options leave it open how the sample is chosen."""
        return self.options.repair and not (self.options.exact_sample or self._trim(rows))

    def _trim(self, rows: int) -> int:
        """A group keeps one row at least."""
        trim = self.options.trim
        return min(math.floor(rows_in(trim, rows)), rows - 1) if trim else 0

    def _solved(self, rows: Rows, start: Weighted | None) -> GroupFit:
        """Solve on the outer rows and repair, as a whole fit does, without its bookkeeping."""
        options, size, iterations = self.options, _OUTER * (len(self.columns) + 2), 0
        some = rows
        if start is None and len(rows) > _MANY * size:
            spread = rows[:: len(rows) // size]
            scores = ranked(*spread.frame(options.centered).measure(rows.values))
            some = Rows.union([rows[largest(scores, size)], spread[::4]])
        for repairs in count():
            found = solve(some, options, start)
            iterations, radius = iterations + found.iterations, found.radius
            if some is rows:
                break
            square, off = found.metric.measure(rows.values)
            if (
                radius := math.sqrt(square.max())
            ) <= found.radius * _ROUNDING and off.max() <= 0.25:
                break
            start = found.support
            some = rows[largest(ranked(square, off), size)] if repairs < _REPAIRS else rows
        ellipsoid = covering(found.metric, radius)
        gap, reason = proven_gap(ellipsoid, found, options)
        return GroupFit(ellipsoid, found.support, gap, reason, found.rows, iterations)

    def _with_limit(self, fit: GroupFit, rows: Rows, total: int, edges: Ints) -> GroupFit:
        if self.options.alarm_at is None and not self.options.guard:
            return fit
        if fit.trimmed:
            rows = rows[~np.isin(rows.ids, outside(fit.ellipsoid, rows).ids)]
        history = History(rows, total - fit.trimmed, edges, fit.ellipsoid, fit.support)
        return fit._replace(**alarm_limit(history, self.options)._asdict())

    def _state(self, fit: GroupFit, parts: Iterable[Rows], total: int) -> GroupState:
        if self.allowance is None:
            return GroupState(fit, Rows.none(len(self.columns)))
        return GroupState(fit, *thinned(parts, self._to_keep(total), fit.ellipsoid))

    def _to_keep(self, total: int) -> int:
        assert self.allowance is not None
        needed = math.ceil(share_needed(self.options) * total)
        return max(self.allowance(total), needed, 1) + 2 * self._trim(total)


def outside(ellipsoid: Metric, rows: Rows) -> Rows:
    """Those of some rows that lie outside an ellipsoid."""
    return rows[ranked(*ellipsoid.measure(rows.values)) > 1] if len(rows) else rows
