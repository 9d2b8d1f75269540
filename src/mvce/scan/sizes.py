"""How many rows to solve on, and to keep from a scan."""

import numpy as np

from mvce.numerics.linalg.metric import Metric
from mvce.scan.budget import Budget
from mvce.scan.farthest import ranked
from mvce.scan.rows import Rows
from mvce.scan.state import ScanState
from mvce.scan.summary import most_local_maxima

_SHARE = 40  # one row in so many is kept: enough to prove light tails inside in some ten columns
_REFRESH_SHARE = 10  # the same for a state that is stored, as later rows will tilt the boundary
_MOST_ROWS = 2**17  # past these, copying rows costs more than the reads that it spares
_REFRESH_CELLS = 2**22  # 32 MB, which every refresh loads and stores again
_DRIFTING_SHARE = 24  # a random walk lingers near the boundary; one row in 40 is the least there
_DRIFTING_ROWS = 8000  # a column; a short walk has as many there as a long one
_DRIFT = 3  # times the range within a run is that between runs; for independent rows it is below 1
_RUN_GAP = 1000  # rows; a shorter gap in the pilot comes from incomplete rows
_LEAST_SEGMENT = 32  # rows; with fewer, copying local maxima costs as much as reading
_ABOVE_FLOOR = 100  # pilot rows, which place a floor to a tenth of its share


def sample_cap(budget: Budget) -> int:
    """The most rows to solve on at once. A support has at most about d²/2."""
    return min(3 * (budget.dims + 1) ** 2 // 2 + 2000, budget.rows * 3 // 4)


def rows_to_keep(budget: Budget, rows: int, persistent: bool) -> int:
    """How many of its farthest rows a scan of all rows keeps. More of them spare more reads."""
    for_refresh = min(rows // _REFRESH_SHARE, _REFRESH_CELLS // budget.dims) * persistent
    share = max(min(rows // _SHARE, _MOST_ROWS), for_refresh)
    return min(max(2 * sample_cap(budget), share), budget.kept)


def rows_to_keep_again(budget: Budget, rows: int, state: ScanState) -> int:
    """The same for a second read. Its metric is nearly the last, so it seldom needs as many."""
    if state.drifting:
        near = max(rows // _DRIFTING_SHARE, min(rows // 3, _DRIFTING_ROWS * budget.dims))
        return min(max(near, 2 * sample_cap(budget)), budget.kept)
    return min(rows_to_keep(budget, rows, state.persistent), budget.kept // 2)


def segment_rows(budget: Budget, rows: int, maxima: int = 0) -> int:
    """The length of the segments whose local maxima, by default few, spread over all rows."""
    return max(_LEAST_SEGMENT, -(-rows // (maxima or most_local_maxima(budget.dims))))


def drifts(pilot: Rows) -> bool:
    """Whether most columns vary far less within the pilot's runs of rows than between them."""
    starts = np.flatnonzero(np.diff(pilot.ids, prepend=-_RUN_GAP - 1) > _RUN_GAP)
    if len(starts) < 4:
        return False
    runs = [run[:: 1 + len(run) // 32] for run in np.split(pilot.values, starts[1:])]
    with np.errstate(all="ignore"):
        within = np.mean([np.ptp(run, axis=0) for run in runs], axis=0)
        return bool(np.mean(_DRIFT * within < np.ptp([run[0] for run in runs], axis=0)) > 0.5)


def floor_for(metric: Metric, pilot: Rows, share: float) -> float:
    """A score that about this share of the rows exceed, judged from the pilot."""
    if share >= 0.5 or not len(pilot):
        return 0.0
    scores = ranked(*metric.measure(pilot.spread(max(2048, int(_ABOVE_FLOOR / share))).values))
    above = min(int(share * len(scores)) + 2, len(scores))
    return float(np.partition(scores, -above)[-above]) * (1 - 1e-6)
