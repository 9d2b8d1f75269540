"""The distance past which a row is an alarm: given, for a share of false ones, or the guard's."""

import math
from typing import NamedTuple

import numpy as np

from mvce.base.arrays import Floats
from mvce.base.options import Options
from mvce.base.threads import serial_blas
from mvce.method.limits.folds import Fold, folds_of
from mvce.method.limits.history import FOLDS, History, false_share, share_needed

_LEAST_ROWS, _LEAST_ROWS_A_DIMENSION = 50, 5  # with fewer, the guard's limit would catch little
# From the held-out excess, for each row and dimension, to the log of the limit.
_SCALE, _POWER = 7.0, 0.3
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
    rank = history.ellipsoid.rank
    learning = options.guard and history.total < _LEAST_ROWS + _LEAST_ROWS_A_DIMENSION * rank
    if isinstance(options.alarm_at, float):
        return Limit(options.alarm_at, learning)
    if not (needed := share_needed(options)):
        return Limit(None, learning)
    if not rank:  # every other point is off the flat
        return Limit(1.0, learning)
    history = history.thinned(needed)
    folds = list(folds_of(history, options))
    own = _own_limit(history, folds) if options.guard else None
    if (share := false_share(options)) is None:
        return Limit(own, learning)
    limit = _calibrated(history, folds, share)
    return Limit(limit, learning, own and max(own, limit))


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


def _own_limit(history: History, folds: list[Fold]) -> float:
    """The guard's limit, from how many held-out rows lay outside, and how far.

    One or two folds with a glitch or a step change must not raise it for good, so the median fold
    bounds them.
    """
    excess, peaks = np.zeros((2, FOLDS))
    for place, (out, distances) in enumerate(folds):
        logs = np.log(np.maximum(distances[out], 1))
        excess[place], peaks[place] = logs @ history.counts[out], logs.max()
    usual = np.minimum(excess, _ODD_FOLD * np.median(excess) + 0.5).sum()
    # Under heavy tails the farthest rows stay far, however long the history is.
    floor = 1.8 * float(np.median(peaks))
    return math.exp(max(log_limit(usual, history.total, history.ellipsoid.rank), floor))


def log_limit(excess: float, rows: int, rank: int) -> float:
    """The log of the guard's limit, from the summed excess of held-out rows over the boundary."""
    return float(_SCALE * ((excess + 1) / max(rows * rank, 1)) ** _POWER)
