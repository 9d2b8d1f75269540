"""Whether a batch of new rows is an incident.

A row's excess over a limit is the log of its distance over that limit, or 0 within it. The
constants are empirical: they catch the most broken correlations while the slowest and most skewed
of some simulated sensors raise one false incident in 200 batches. See benchmarks/alarms.py.
"""

import math

import numpy as np

from mvce.base.arrays import Floats
from mvce.method.limits.limit import log_limit
from mvce.results.result import Result

_INCIDENT = 1.0  # a batch's summed excess: one row at 2.7 times the limit, or ten at 1.1 times
_BATCH_POWER = 0.2  # a batch that is miscounted threefold moves that log by a quarter
_BATCH_SHARES = 1 / 30, 10  # of the history; the limit follows a batch's size between these
_EXCESS_A_SUPPORT_ROW = 0.8  # folds show 0.15 on independent rows, and 2 on very slow sensors


def is_abnormal(distances: Floats, batch: int, previous: Result) -> bool:
    """Weigh how many rows of a batch are far out with how far they are.

    `distances` are those of its rows outside the previous ellipsoid. One off the flat is infinite,
    and so an incident by itself: a sentinel in a constant or a derived column looks like that.
    """
    asked = previous.options.get("alarm_at")
    limit = previous.guard_at if isinstance(asked, str) else previous.alarm_at
    if limit is None:  # that version was not guarded, so no fold was held out
        excess = _EXCESS_A_SUPPORT_ROW * len(previous.support)
        limit = math.exp(log_limit(excess, previous.rows, previous.rank))
    if not (distances > limit).any():
        return False
    level = math.log(max(limit, 1))
    if asked is None or isinstance(asked, str):
        # The guard's own limit is for a batch of half the history. A longer one strays farther.
        share = np.clip(batch / max(previous.rows, 1), *_BATCH_SHARES)
        level *= (2 * share) ** _BATCH_POWER
    return bool(np.maximum(np.log(distances) - level, 0).sum() > _INCIDENT)
