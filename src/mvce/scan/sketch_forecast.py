"""Whether a sketch would spare the second read, judged from the pilot before the first.

The constants were fitted to light-tailed rows of 20 to 150 columns. A wrong forecast costs time,
and never correctness.
"""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from mvce.numerics.linalg.metric import Metric
from mvce.scan.rows import Rows
from mvce.scan.scanner import Scanner
from mvce.scan.sketch import SketchPlan

_LEAST_PILOT = 1000  # rows; fewer say too little of the tail
_OUTERMOST = 0.1  # times d² rows lie beyond the ball that has the optimum's volume
_TAIL = (0.1, 0.01)  # the pilot's radii at these shares are extended to that ball's
_GAUSSIAN_SLOPE = 0.75  # of the radii there, against the quantiles of a normal distribution
_HEAVY = 1.9  # times that slope marks tails that need no sketch, or are too skewed for one
_ECCENTRICITY = 0.7  # over that ball's normal quantile, it is the optimum's greatest stretch
_SCATTER = 2.5  # times the stretch over √d is the most by which one row's radius grows
_ROUNDING = 0.012  # of a radius, from 8 bits
_MARGIN = 0.01  # of the safe radius, which decides whether to sketch
_WIDE_MARGIN = 0.1  # which decides how much, since a sketch that is too small spares nothing


@dataclass(frozen=True)
class Forecast:
    """A sketch that should prove the rows inside, if it fits the budget."""

    plan: SketchPlan
    needed: float  # the share of the rows that screening is expected to leave unproven

    @property
    def is_close(self) -> bool:
        """Whether the room is so near the need that a better metric may decide between them."""
        return 0.6 * self.needed < self.plan.share < min(1.5 * self.needed, 1)

    @property
    def may_fit(self) -> bool:
        return self.plan.share >= self.needed


def forecast(scanner: Scanner, metric: Metric, pilot: Rows, kept_floor: float) -> Forecast | None:
    """None if the rows that score `kept_floor` will do alone, or if no sketch would be enough."""
    d, rows = scanner.budget.dims, scanner.dataset.rows
    outermost = _OUTERMOST * d * d / rows
    if not (metric.single_is_safe and len(pilot) >= _LEAST_PILOT and outermost < _TAIL[0]):
        return None
    with np.errstate(all="ignore"):
        radii = np.sqrt(metric.measure(pilot.values)[0])
        low, high = np.quantile(radii, 1 - np.array(_TAIL)).tolist()
    near, far, edge = (-NormalDist().inv_cdf(share) for share in (*_TAIL, outermost))
    slope = (high - low) / (far - near)
    if not 0 < (heaviness := slope / _GAUSSIAN_SLOPE) < _HEAVY:
        return None
    boundary = high + slope * (edge - far)
    stretch = math.hypot(_ECCENTRICITY * math.sqrt(heaviness) / edge, math.sqrt(d / len(pilot)))
    safe, kept = boundary / (1 + stretch), math.sqrt(kept_floor)
    # A sketched row near the boundary has its block read again, so all those must be kept.
    reach = kept * (1 + _SCATTER * stretch / math.sqrt(d) + _ROUNDING)
    if not (safe * (1 - _MARGIN) < kept and reach < boundary):
        return None
    room = scanner.budget.sketched(max(block.rows for block in scanner.dataset.blocks))
    share = min(room / rows, 1.0)
    floor = max(safe * (1 - _WIDE_MARGIN), float(np.quantile(radii, 1 - share)))
    radii *= 1 + d / (2 * len(pilot))  # other rows lie farther out than those that set the metric
    return Forecast(SketchPlan(floor**2, share), float(np.mean(radii > safe)))
