"""The distance past which a row is an alarm: given, for a share of false ones, or the guard's."""

import math
from typing import NamedTuple

import numpy as np

from mvce.base.arrays import Floats, Ints
from mvce.base.options import Options
from mvce.base.threads import serial_blas
from mvce.method.limits.folds import Fold, folds_of
from mvce.method.limits.history import History, false_share, share_needed
from mvce.method.limits.straying import log_limit
from mvce.numerics.batch import FOLDS

_LEAST_ROWS, _LEAST_ROWS_A_DIMENSION = 50, 5  # with fewer, the guard's limit would catch little
_TAIL = 8  # the farthest rows, whose spacing is carried on past the last of them
_ODD_FOLD = 5  # times the median fold's excess is the most that a fold counts for


class Limit(NamedTuple):
    """The fields of a result, by their names."""

    alarm_at: float | None
    learning: bool  # whether the guard has too little history to judge the next batch
    guard_at: float | None = None  # the guard's own limit, where `alarm_at` is for a share


@serial_blas()
def alarm_limit(history: History, options: Options) -> Limit:
    """The limits that the options ask for."""
    rank, calibrated = history.ellipsoid.rank, np.ones(1)
    excess, peaks = np.zeros((2, 1, FOLDS))
    if rank and (needed := share_needed(options)):
        history = history.thinned(needed)
        folds = list(folds_of(history, options))
        for place, (out, distances) in enumerate(folds):
            logs = np.log(np.maximum(distances[out], 1))
            excess[0, place], peaks[0, place] = logs @ history.counts[out], logs.max()
        if share := false_share(options):
            calibrated[0] = _calibrated(history, folds, share)
    totals, ranks = np.array([history.total]), np.array([rank])
    return limits_from(options, totals, ranks, calibrated, excess, peaks)[0]


def limits_from(
    options: Options, totals: Ints, ranks: Ints, calibrated: Floats, excess: Floats, peaks: Floats
) -> list[Limit]:
    """The limits of some fits, from their held-out folds.

    `calibrated` has each fit's limit for the share of false alarms. For each of its folds, `excess`
    has the sum, and `peaks` the largest, of the logs of the distances that lie past the boundary.
    """
    few = totals < _LEAST_ROWS + _LEAST_ROWS_A_DIMENSION * ranks
    learning: list[bool] = (few & options.guard).tolist()
    if not share_needed(options):
        given = options.alarm_at if isinstance(options.alarm_at, float) else None
        return [Limit(given, each) for each in learning]
    # One or two folds with a glitch or a step change must not raise the guard's limit for good, so
    # the median fold bounds them.
    usual = np.minimum(excess, _ODD_FOLD * np.median(excess, axis=1, keepdims=True) + 0.5).sum(1)
    # Under heavy tails the farthest rows stay far, however long the history is.
    floors = 1.8 * np.median(peaks, axis=1)
    has_share, limits = false_share(options) is not None, []
    columns = (each.tolist() for each in (totals, ranks, calibrated, usual, floors))
    for learns, total, rank, limit, summed, floor in zip(learning, *columns, strict=True):
        if rank <= 0:  # every other point is off the flat
            limits.append(Limit(1.0, learns))
        elif not options.guard:
            limits.append(Limit(limit, learns))
        else:
            own = math.exp(max(log_limit(summed, total, rank), floor))
            limits.append(
                Limit(limit, learns, max(own, limit)) if has_share else Limit(own, learns)
            )
    return limits


def _calibrated(history: History, folds: list[Fold], share: float) -> float:
    """A conformal limit: a new row passes the k-th farthest of n with chance k/(n+1)."""
    own = history.distances(history.ellipsoid)
    held_out = np.empty(len(own))
    for fold in folds:
        held_out[fold.out] = _as_from_the_whole(history, fold, own)
    distances, ranks = _descending(held_out, history.counts)
    wanted = share * (history.total + 1)
    if wanted < 1:  # no row is that rare, so the tail is taken to be exponential
        tail = distances[: 1 + min(_TAIL, len(distances) // 2)]
        spacing = (tail - tail[-1]).sum() / max(len(tail) - 1, 1)
        return max(float(tail[0] - spacing * math.log(wanted)), 1.0)
    limit = float(np.interp(wanted, ranks, distances))
    # Where rows repeat, many lie at the limit itself, and rounding must not put them past it.
    return max(limit, 1e-6) * (1 + 1e-6)


def _as_from_the_whole(history: History, fold: Fold, own: Floats) -> Floats:
    """A fold's distances, as they would be from an ellipsoid like the whole history's.

    Inside the boundary, a distance is carried over by its rank among the other folds' rows. Skewed
    rows crowd into a thin shell, which lies elsewhere in each ellipsoid.
    """
    distances, rest, counts = fold.distances[fold.out], ~fold.out, history.counts
    if not rest.any():
        return distances
    theirs, their_ranks = _descending(fold.distances[rest], counts[rest])
    ours, our_ranks = _descending(own[rest], counts[rest])
    inside = np.interp(np.interp(-distances, -theirs, their_ranks), our_ranks, ours)
    # As in Hotelling's T², a new row's squared distance grows with n/(n − r). A fold's n is less.
    n, r = history.total, history.ellipsoid.rank
    fewer = (n - r * FOLDS / (FOLDS - 1)) / max(n - r, 1)
    outside = np.maximum(distances * math.sqrt(max(fewer, 0.25)), 1)
    return np.where(distances > 1 + 1e-6, outside, inside)


def _descending(distances: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """Some distances, the largest first, and how many rows are at least as far as each."""
    order = np.argsort(-distances)
    return distances[order], np.cumsum(counts[order])
