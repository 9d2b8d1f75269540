"""Groups' fits: on all their rows, or on their new rows and those that the last run kept."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mvce.base.arrays import Bools, Ints, largest
from mvce.base.options import Options, options_in, rows_in
from mvce.method.groups.batch import Batch, fits_in
from mvce.method.groups.remainder import thinned
from mvce.method.groups.rereads import Rereads
from mvce.method.groups.rows import GroupRows
from mvce.method.groups.state import GroupFit, GroupState
from mvce.method.limits.history import even_edges, share_needed
from mvce.method.limits.limit import Limit
from mvce.method.stages.id_like import id_like
from mvce.numerics.linalg.metric import Metric
from mvce.results.result import Result
from mvce.scan.dataset import Dataset
from mvce.scan.farthest import ranked
from mvce.scan.rows import Rows
from mvce.scan.state import Weighted

FitAlone = Callable[[Dataset, Options], tuple[Result, Weighted]]  # every stage, as without --by

_MOST_CHURN = 0.25  # of its rows; past this, a group's outliers are chosen on all its rows again


class Change(NamedTuple):
    """What has happened to a group since its last fit."""

    old: GroupState  # in which the rows that have gone have the id −1
    new: Rows
    total: int  # its rows now
    gone: int
    edges: Ints  # the first id of each fold but the first
    outside: bool  # whether a new row lies outside the last ellipsoid

    @property
    def churn(self) -> int:
        return self.old.churn + len(self.new) + self.gone

    def rows(self) -> Rows:
        """Its rows in memory, with rising ids."""
        rows = Rows.join([self.old.fit.support.rows, self.old.kept, self.new])
        ids, first = np.unique(rows.ids, return_index=True)
        return rows[first[ids >= 0]]


@dataclass(frozen=True)
class Fitter:
    """Fits groups under some options."""

    columns: tuple[str, ...]
    options: Options
    alone: FitAlone
    allowance: Callable[[int], int] | None  # of so many rows, how many a refresh may keep

    @property
    def is_staged(self) -> bool:
        """Whether an option, such as a sample's size, asks for stages that a batch lacks."""
        return bool(self.options.exact_sample or self.options.trim or not self.options.repair)

    def fit_all(self, batch: Batch) -> list[GroupState]:
        """The fits of some groups, each on all its rows."""
        options, sizes = self.options, np.diff(batch.bounds).tolist()
        if options.exact_sample or not options.repair:  # they fix the sample, as a batch cannot
            staged = set(range(len(sizes)))
        else:
            staged = {place for place, size in enumerate(sizes) if self._trim(size)}
        if not staged:
            return list(self._fit_together(batch))
        others = [batch.group(place) for place in range(len(sizes)) if place not in staged]
        together = self._fit_together(Batch.of(others)) if others else iter(())
        return [
            self.fit_alone(GroupRows.held(self.columns, batch.copy_of(place)))
            if place in staged
            else next(together)
            for place in range(len(sizes))
        ]

    def _fit_together(self, batch: Batch) -> Iterator[GroupState]:
        fits = fits_in(batch, self.options, batch.even_folds())
        firsts = batch.rows.values[batch.bounds[:-1]]
        # A counter or an id has whole values, and a version number shows in its name.
        named = bool(id_like(self.columns, np.full((1, len(self.columns)), 0.5)))
        doubtful = ((firsts == np.rint(firsts)).any(axis=1) | named).tolist()
        none = Rows.none(len(self.columns))
        for place, fit in enumerate(fits):
            if doubtful[place]:
                fit = fit._replace(id_like=id_like(self.columns, batch.group(place).values))
            if self.allowance is None:
                yield GroupState(fit, none)
            else:
                yield self._state(fit, [batch.copy_of(place)], fit.sample)

    def fit_alone(self, group: GroupRows) -> GroupState:
        """One group's fit through every stage, which serves any size and any options."""
        options = self.options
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

    def refit_all(self, changes: Mapping[int, Change], rereads: Rereads) -> dict[int, GroupState]:
        """The fits of some groups, by number, from the rows in memory.

        A group whose fit takes the rows that were not kept is left out, and added to `rereads`.
        """
        held: dict[int, Rows] = {}
        fits: dict[int, GroupFit] = {}
        whole: dict[int, Rows] = {}
        staying: dict[int, Bools] = {}  # for each group to solve, its rows that are not trimmed
        for group, change in changes.items():
            old, trim = change.old, self._trim(change.total)
            lost = (old.fit.support.rows.ids < 0).any()
            upset = trim or old.fit.trimmed or lost or change.outside
            if upset and old.remainder and rereads.covers(group):
                continue
            rows = held[group] = change.rows()
            if upset and len(rows) == change.total:
                whole[group] = rows
            elif len(rows) < share_needed(self.options) * change.total / 2:
                rereads.add(group)
            elif not upset:
                fits[group] = old.fit
            elif (stays := self._untrimmed(change, rows)) is None:
                rereads.add(group)
            else:
                staying[group] = stays
        for group, fit in self._solved({g: held[g][stays] for g, stays in staying.items()}):
            old = changes[group].old
            assert old.remainder
            if rereads.covers(group) or not old.remainder.is_inside(fit.ellipsoid):
                rereads.add(group)
                continue
            trimmed = len(outside(fit.ellipsoid, held[group][~staying[group]]))
            fits[group] = fit._replace(id_like=old.fit.id_like, trimmed=trimmed)
        states: dict[int, GroupState] = {}
        if whole:
            states.update(zip(whole, self.fit_all(Batch.of(list(whole.values()))), strict=True))
        for group, fit in self._with_limits(fits, held, changes):
            change, rows = changes[group], held[group]
            rest = None if len(rows) == change.total else change.old.remainder
            # The bound stays under its first metric, as each change of metric would loosen it.
            metric = rest.metric if rest else fit.ellipsoid
            kept = thinned([rows], self._to_keep(change.total), metric, rest)
            states[group] = GroupState(fit, *kept, change.churn)
        return states

    def _untrimmed(self, change: Change, rows: Rows) -> Bools | None:
        """Which of a group's rows in memory to solve on, or None if that takes all its rows."""
        rest, trim = change.old.remainder, self._trim(change.total)
        if not rest or not self.options.repair or len(rows) <= 2 * trim:
            return None
        stays = np.ones(len(rows), bool)
        if trim:
            stays[largest(ranked(*rest.metric.measure(rows.values)), trim)] = False
        return None if trim and change.churn > _MOST_CHURN * change.total else stays

    def _solved(
        self, groups: Mapping[int, Rows], folds: Ints | None = None
    ) -> Iterable[tuple[int, GroupFit]]:
        fits = fits_in(Batch.of(list(groups.values())), self.options, folds) if groups else []
        return zip(groups, fits, strict=True)

    def _with_limits(
        self, fits: dict[int, GroupFit], held: Mapping[int, Rows], changes: Mapping[int, Change]
    ) -> Iterable[tuple[int, GroupFit]]:
        """The rows that a fit covers give its ellipsoid again, and with that its limits."""
        if self.options.alarm_at is None and not self.options.guard:
            return fits.items()
        covered, folds = {}, []
        for group, fit in fits.items():
            rows, change = held[group], changes[group]
            edges = even_edges(rows.ids) if len(rows) == change.total else change.edges
            if fit.trimmed:
                rows = rows[~np.isin(rows.ids, outside(fit.ellipsoid, rows).ids)]
            covered[group] = rows
            folds.append([change.total - fit.trimmed, *np.searchsorted(rows.ids, np.sort(edges))])
        return (
            (group, fits[group]._replace(**{name: getattr(again, name) for name in Limit._fields}))
            for group, again in self._solved(covered, np.array(folds))
        )

    def _trim(self, rows: int) -> int:
        """A group keeps one row at least."""
        trim = self.options.trim
        return min(math.floor(rows_in(trim, rows)), rows - 1) if trim else 0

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
