"""Proofs from a summary's sketch, for the blocks that its ball leaves unproven."""

import math
from collections import defaultdict

import numpy as np

from mvce.base.arrays import Floats, Ints
from mvce.base.threads import cores, ordered_map
from mvce.numerics.linalg.metric import Metric
from mvce.numerics.linalg.radius_bound import RadiusBound
from mvce.scan.screening import rounding_allowance
from mvce.scan.sketch import TileSketch
from mvce.scan.summary import OFF_FLAT, Summary

_LEVELS = 64  # scores, among which the greatest whose ball lies inside is sought
_HALF_STEP = 0.5001  # the rest is for float32, in rounding to steps and in multiplying back


def screen_sketch(summary: Summary, blocks: Ints, target: Metric, limit: float) -> Floats:
    """For some blocks, a bound on the radius under `target` of the rows that were not kept.

    A bound is at most `limit`, or else infinite.
    """
    bounds = np.full(len(blocks), np.inf)
    # The kept rows must include those that overflow, for the sketch has none of them.
    if not summary.sketch or len(target.flat) or summary.cutoff > OFF_FLAT / 2:
        return bounds
    with np.errstate(all="ignore"):
        view = _SketchUnder(summary, target, limit)
    if not view.usable:
        return bounds
    tiles: dict[int, list[TileSketch]] = defaultdict(list)
    for tile in summary.sketch:
        tiles[tile.block].append(tile)
    work = [tiles[block] for block in blocks.tolist()]
    return np.array(list(ordered_map(view.bound, work, min(cores(), 8))))


class _SketchUnder:
    """A sketch, as a target measures it. Its rows are y = T(x − c), under the summary's metric."""

    def __init__(self, summary: Summary, target: Metric, limit: float) -> None:
        source, error = summary.metric, summary.error
        self._limit, self._cutoff = limit, summary.cutoff
        # The target's radius is |A(y − centre)|.
        A = target.transform @ source.span
        center = source.transform @ (target.center - source.center)
        self.usable = bool(np.isfinite(A).all() and np.isfinite(center).all())
        if not self.usable:
            return
        triangle = np.flip(np.linalg.qr(A[:, ::-1], mode="r"))  # it halves the kernel's work
        self._metric = Metric(center, triangle, target.flat)
        self._stretch = float(np.linalg.norm(A, 2))

        # The scan's y is off by at most `_blur`, and the maps' own rounding counts as more of it.
        farthest = max(math.sqrt(summary.cutoff), 1) / (1 - error)
        maps = (rounding_allowance(source, target) - 1) * (farthest + np.linalg.norm(center))
        self._blur = float(error * farthest + maps)

        # Rows up to the score `_safe` lie in a ball that is inside, and need not be measured.
        least = min(*(tile.floor for tile in summary.sketch), summary.cutoff)
        levels = np.linspace(least, summary.cutoff, _LEVELS)
        balls = RadiusBound(A, -A @ center).of_balls(np.sqrt(levels) + self._blur)
        inside = np.flatnonzero(balls <= limit)
        self.usable = len(inside) > 0 and self._metric.single_is_safe
        if self.usable:
            self._safe, self._ball = levels[inside[-1]], float(balls[inside[-1]])

    def bound(self, tiles: list[TileSketch]) -> float:
        """The bound for the tiles of one block."""
        if not tiles or max(tile.floor for tile in tiles) > self._safe:
            return np.inf
        kernel, error = self._metric.kernel(single=True), self._metric.error(single=True)
        diagonal, bound = _HALF_STEP * math.sqrt(self._metric.rank), self._ball
        for _, _, rows in tiles:
            places = np.flatnonzero((rows.scores > self._safe) & (rows.scores <= self._cutoff))
            if len(places):
                _, steps, codes = rows.only(places)
                y = codes.astype(np.float32)
                y *= steps[:, None]
                radii = (np.sqrt(kernel(y.T)[0], dtype=float) + error) / (1 - error)
                reach = radii + self._stretch * (diagonal * steps.astype(float) + self._blur)
                if not reach.max() <= self._limit:
                    return np.inf
                bound = max(bound, float(reach.max()))
        return bound
