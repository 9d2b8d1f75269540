"""Whether some new rows are abnormal.

A row's evidence is the log of its distance, less the envelope's level, or 0 if that is negative.
The sum only grows as rows arrive, so an early verdict stands, however they are cut into files.
docs/guard.md gives what the constants achieve on real telemetry.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mvce.base.arrays import Floats
from mvce.base.options import Options
from mvce.method.limits.limit import log_limit
from mvce.results.result import Result

ENOUGH = 1.0  # evidence for an incident: one row at 2.7 times the limit, or ten at 1.1 times
MUCH_WORSE = 3.0  # times an incident's farthest row so far, which is a new incident
FOLDS = 5
TRIALS = 30  # the most recent ones set the level

_BATCH_POWER = 0.2  # a batch that is miscounted threefold moves the level by a quarter
_BATCH_SHARES = 1 / 30, 10  # of the history; the level follows a batch's size between these
_EXCESS_A_SUPPORT_ROW = 0.8  # folds show 0.15 on independent rows, and 2 on very slow sensors
_ODD_FOLD = 5  # times the median fold's excess is the most that a fold counts for
_PEAKS = 1.8  # under heavy tails the farthest rows stay far, however long the history is


class Trial(NamedTuple):
    """How some normal rows lay against an envelope that was learned without them."""

    period: int
    rows: int
    excess: float  # the sum of the logs of their distances past the boundary
    peak: float  # the largest of those logs

    @staticmethod
    def of(period: int, rows: int, distances: Floats) -> "Trial":
        logs = np.log(distances[distances > 1])
        return Trial(period, rows, float(logs.sum()), float(logs.max(initial=0)))


def is_learning(rows: int, rank: int) -> bool:
    """Whether a history is too short for its envelope to catch much."""
    return rows < 50 + 5 * rank


def evidence(distances: Floats, level: float) -> Floats:
    return np.maximum(np.log(np.maximum(distances, 1)) - level, 0)


def level_of_trials(trials: Sequence[Trial], batch: float, rank: int, options: Options) -> float:
    """The level for a period of so many rows, from how far recent normal rows strayed.

    One or two stretches with a glitch must not raise it for good, so the median fold bounds them.
    """
    if isinstance(options.alarm_at, float):
        return math.log(max(options.alarm_at, 1))
    _, rows, excess, peaks = np.array(trials[-TRIALS:]).T
    firsts = np.unique(np.arange(FOLDS) * len(rows) // FOLDS)
    excess, peaks = np.add.reduceat(excess, firsts), np.maximum.reduceat(peaks, firsts)
    middle = len(firsts) // 2
    usual = np.minimum(excess, _ODD_FOLD * np.sort(excess)[middle] + 0.5).sum()
    level = max(log_limit(usual, int(rows.sum()), rank), _PEAKS * np.sort(peaks)[middle])
    return _for_batch(level, batch / rows.sum())


def level_of_version(last: Result, batch: int, options: Options) -> float:
    """The level for a batch of so many rows, from the limit that a version stored."""
    if isinstance(options.alarm_at, float):
        return math.log(max(options.alarm_at, 1))
    own = last.guard_at if isinstance(last.options.get("alarm_at"), str) else last.alarm_at
    if own is None:  # that version was not guarded, so no fold was held out
        level = log_limit(_EXCESS_A_SUPPORT_ROW * len(last.support), last.rows, last.rank)
    else:
        level = math.log(max(own, 1))
    return _for_batch(level, batch / max(last.rows, 1))


def _for_batch(level: float, share: float) -> float:
    """A limit is for a batch of half the history. A longer batch strays farther."""
    return float(level * (2 * min(max(share, _BATCH_SHARES[0]), _BATCH_SHARES[1])) ** _BATCH_POWER)
