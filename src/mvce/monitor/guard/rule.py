"""Whether some new rows are abnormal.

A few rows far out are evidence of an incident, and so are many rows a little out. Each row's share
depends on its own distance alone, so the sum only grows as rows arrive. An early verdict therefore
stands, however the rows are cut into files. docs/guard.md gives what this achieves on real data.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from statistics import median_high
from typing import NamedTuple

import numpy as np

from mvce.base.arrays import Floats
from mvce.base.options import Options
from mvce.method.limits.straying import log_limit
from mvce.results.result import Result

ENOUGH = 1.0  # the summed evidence that makes an incident
MUCH_WORSE = 3.0  # times an incident's farthest row so far, which is a new incident
FOLDS = 5
TRIALS = 30  # the most recent ones set the level

_LASTING = 6  # times as much evidence is asked of rows that only pass the lower level
# Where spikes are part of normal life, the level for a few rows rises past them, up to a bound.
_PAST_THE_FARTHEST, _SPIKY = 1.25, 1.5
_BATCH_POWER = 0.2  # a batch that is miscounted threefold moves the level by a quarter
_BATCH_SHARES = 1 / 30, 10  # of the history; the level follows a batch's size between these
_EXCESS_A_SUPPORT_ROW = 0.8  # folds show 0.15 on independent rows, and 2 on very slow sensors
_ODD_FOLD = 5  # times the median fold's excess is the most that a fold counts for
_PEAKS = 1.8  # under heavy tails the farthest rows stay far, however long the history is


class Level(NamedTuple):
    """The logs of the distances past which a row is evidence."""

    sharp: float = 0.0  # for a few rows: one at 2.7 times this distance is an incident
    lasting: float = 0.0  # for many rows

    @staticmethod
    def given(distance: float) -> "Level":
        return Level(log := math.log(max(distance, 1)), log)

    @staticmethod
    def learned(usual: float, farthest: float = 0.0) -> "Level":
        """From how far normal rows usually stray, and from the farthest that one lately has."""
        return Level(min(max(usual, _PAST_THE_FARTHEST * farthest), _SPIKY * usual), usual / 2)


class Trial(NamedTuple):
    """How some normal rows lay against an envelope that was learned without them."""

    period: int
    rows: int
    excess: float  # the sum of the logs of their distances past the boundary
    peak: float  # the largest of those logs
    history: int  # the rows that the envelope was learned from

    @staticmethod
    def of(period: int, rows: int, distances: Floats, history: int) -> "Trial":
        logs = np.log(distances[distances > 1])
        return Trial(period, rows, float(logs.sum()), float(logs.max(initial=0)), history)


def is_learning(rows: int, rank: int) -> bool:
    """Whether a history is too short for its envelope to catch much."""
    return rows < 50 + 5 * rank


def evidence(distances: Floats, level: Level) -> Floats:
    logs = np.log(np.maximum(distances, 1))
    return np.maximum(np.maximum(logs - level.sharp, (logs - level.lasting) / _LASTING), 0)


def level_of_trials(
    trials: Sequence[Trial], batch: float, history: int, rank: int, options: Options
) -> Level:
    """The level for a period of so many rows, from how far recent normal rows strayed.

    One or two stretches with a glitch must not raise it for good, so the median fold bounds them.
    """
    if isinstance(options.alarm_at, float):
        return Level.given(options.alarm_at)
    recent = trials[-TRIALS:]
    cuts = sorted({fold * len(recent) // FOLDS for fold in range(FOLDS + 1)})
    folds = [recent[first:end] for first, end in pairwise(cuts)]
    # Twice the history leaves half as many rows outside, so an early trial counts for less.
    excess = [sum(t.excess * min(t.history / history, 1) for t in fold) for fold in folds]
    peaks, rows = [max(t.peak for t in fold) for fold in folds], sum(t.rows for t in recent)
    most = _ODD_FOLD * median_high(excess) + 0.5
    usual = log_limit(sum(min(some, most) for some in excess), rows, rank)
    level = max(usual, _PEAKS * median_high(peaks))
    return Level.learned(_for_batch(level, batch / rows), max(peaks))


def level_of_version(last: Result, batch: int, options: Options) -> Level:
    """The level for a batch of so many rows, from the limit that a version stored."""
    if isinstance(options.alarm_at, float):
        return Level.given(options.alarm_at)
    own = last.guard_at if isinstance(last.options.get("alarm_at"), str) else last.alarm_at
    if own is None:  # that version was not guarded, so no fold was held out
        level = log_limit(_EXCESS_A_SUPPORT_ROW * len(last.support), last.rows, last.rank)
    else:
        level = math.log(max(own, 1))
    return Level.learned(_for_batch(level, batch / max(last.rows, 1)))


def _for_batch(level: float, share: float) -> float:
    """A limit is for a batch of half the history. A longer batch strays farther."""
    least, most = _BATCH_SHARES
    return float(level * (2 * min(max(share, least), most)) ** _BATCH_POWER)
