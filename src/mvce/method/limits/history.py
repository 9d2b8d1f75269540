"""The rows on which a limit is calibrated. Only those near the boundary matter."""

from dataclasses import dataclass, replace

import numpy as np

from mvce.base.arrays import Floats, Ints
from mvce.base.options import Options
from mvce.method.stages.repair import Proof
from mvce.numerics.batch import FOLDS
from mvce.numerics.linalg.metric import Metric
from mvce.scan.rows import Rows
from mvce.scan.scanner import Scanner
from mvce.scan.state import Weighted

_OUTERMOST = 1000  # rows, besides twice the support, that hold the supports of the folds
_SAMPLED = 2000  # rows, which stand for the others and place a quantile among them to a few percent
_GUARD_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class History:
    """What is in memory of the `total` rows that an ellipsoid covers."""

    rows: Rows  # with rising ids: all of them, or the outermost
    total: int
    edges: Ints  # the first id of each fold but the first
    ellipsoid: Metric
    support: Weighted
    weights: Floats | None = None  # how many rows each stands for

    @property
    def counts(self) -> Floats:
        return np.ones(len(self.rows)) if self.weights is None else self.weights

    def distances(self, ellipsoid: Metric) -> Floats:
        """The rows' distances along an ellipsoid's flat, whether or not they lie on it."""
        return np.sqrt(ellipsoid.measure(self.rows.values)[0])

    def thinned(self, share: float) -> "History":
        """A few thousand rows that stand for the outermost `share` of all, or for more."""
        whole = _OUTERMOST + 2 * len(self.support.rows)
        if len(self.rows) <= whole + _SAMPLED:
            return self
        order = np.argsort(-self.distances(self.ellipsoid))
        before = np.append(0, np.cumsum(self.counts[order]))
        end = min(
            max(int(np.searchsorted(before, share * self.total)), whole + _SAMPLED), len(order)
        )
        marks = np.linspace(before[whole], before[end], _SAMPLED, endpoint=False)
        places = np.union1d(np.arange(whole), np.searchsorted(before, marks, side="right") - 1)
        weights = np.diff(before[np.append(places, end)])
        rising = np.argsort(chosen := order[places])
        return replace(self, rows=self.rows[chosen[rising]], weights=weights[rising])


def false_share(options: Options) -> float | None:
    """The P of --alarm-at P%, as a fraction."""
    return float(options.alarm_at[:-1]) / 100 if isinstance(options.alarm_at, str) else None


def share_needed(options: Options) -> float:
    """The share of the rows, the outermost, that a `History` must have under these options."""
    share = false_share(options)
    own = _GUARD_SHARE if options.guard and not isinstance(options.alarm_at, float) else 0.0
    return own if share is None else min(max(own, 0.02 + 3 * share), 1.0)


def history_of(proof: Proof, scanner: Scanner, options: Options) -> History:
    """A fit's history, with no read. The rows that its scans kept stand for themselves, and the
    pilot for all the others."""
    pilot, *kept = proof.state.held
    complete = proof.state.summaries[0].complete
    total, support = int(complete.sum()), proof.final.support
    if not share_needed(options):
        return History(support.rows[:0], total, support.rows.ids[:0], proof.ellipsoid, support)
    every = Rows.join([support.rows, *kept, pilot])
    _, first = np.unique(every.ids, return_index=True)
    sampled = first >= len(every) - len(pilot)
    count = int(np.count_nonzero(sampled))
    weights = np.where(sampled, (total - len(first) + count) / max(count, 1), 1.0)
    rows = every[first]
    edges = _edges(rows.ids, scanner.dataset.starts, complete)
    return History(rows, total, edges, proof.ellipsoid, support, weights)


def even_edges(ids: Ints) -> Ints:
    """A `History`'s edges, given the rising ids of all its rows."""
    return ids[np.arange(1, FOLDS) * len(ids) // FOLDS]


def _edges(ids: Ints, starts: Ints, complete: Ints) -> Ints:
    """A block's complete rows are taken to lie evenly between the first and the last in memory."""
    first = np.searchsorted(ids, starts)
    count = np.diff(first, append=len(ids))
    seen = count > 0
    if (count == complete).all():
        return even_edges(ids)
    ends = np.cumsum(complete)
    ranks = np.column_stack([ends - complete, ends - 1])[seen].ravel()
    known = np.column_stack([ids[first[seen]], ids[(first + count - 1)[seen]]]).ravel()
    return np.asarray(np.interp(np.arange(1, FOLDS) * ends[-1] / FOLDS, ranks, known), np.int64)
