"""Certify: prove that every row is inside an ellipsoid, or find the worst ones outside.

The rows in memory come first, then the blocks' summaries, and then the sketch if there is one. Only
what those leave open is read.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mvce.base.arrays import Floats, Ints, largest
from mvce.base.options import Options
from mvce.base.threads import serial_blas
from mvce.method.leverage.selection import completed
from mvce.method.stages.solve import SampleFit
from mvce.numerics.linalg.metric import Metric
from mvce.scan.counting import CountOutside
from mvce.scan.farthest import Farthest, ranked
from mvce.scan.rows import Rows
from mvce.scan.scanner import Scanner, Together
from mvce.scan.screening import screen
from mvce.scan.sizes import floor_for, rows_to_keep_again, sample_cap, segment_rows
from mvce.scan.sketch_screening import screen_sketch
from mvce.scan.state import ScanState
from mvce.scan.summary import OFF_FLAT, Summary, most_local_maxima

_STALL = 2e-7  # the most that a stalled solver may leave in δ, to spare further rounds


@dataclass(frozen=True, eq=False)
class Verdict:
    """Either a proven `radius`, or rows to solve on next."""

    radius: float | None  # no row has a larger radius, and every row is on the flat
    worst: Rows
    outside: int  # rows seen outside
    outside_exact: bool  # whether those are all of them
    blocks_read: int
    learned: tuple[Summary, ...]  # from the blocks that were read, to add to the state


@serial_blas()
def certify(
    scanner: Scanner,
    state: ScanState,
    fit: SampleFit,
    options: Options,
    *,
    settle: bool = False,
    count: bool = False,
) -> Verdict:
    """Hold a fit against all rows.

    With `settle`, rows outside raise the radius and only rows off the flat are sent back. With
    `count`, the rows outside are counted exactly, which may cost a read that repair would spare.
    """
    if fit.rows == state.summaries[0].complete.sum() and fit.tol <= options.tol and not count:
        none = Rows.none(scanner.budget.dims)  # the solve stage has measured every row
        return Verdict(fit.radius, none, 0, True, 0, ())
    certifier = _Certifier(scanner, state, fit.metric, _edge(fit))
    counted = certifier.count_outside() if count else None
    radius = certifier.radius(settle)
    if counted is None:
        outside = certifier.held_outside()
        exact = not outside and radius is not None
    else:  # a row in memory may stand for copies of itself
        outside, exact = counted, not state.summaries[0].shared.any()
    worst = Rows.none(scanner.budget.dims)
    if radius is None and settle:
        support = fit.support.rows
        worst = completed(support, certifier.state.held, options.centered)[len(support) :]
    if not len(worst) and (radius is None or fit.tol > options.tol):
        worst = certifier.farthest(sample_cap(scanner.budget))
    return Verdict(radius, worst, outside, exact, certifier.blocks_read, tuple(certifier.learned))


def _edge(fit: SampleFit) -> float:
    """The radius beyond which a row is worth another round.

    A solver that stalled just short of the tolerance would stall again on rows that lie as near.
    """
    short = fit.radius**2 - 1
    slack = min(16 * short, _STALL) if short > 2 * fit.tol else 0.75 * fit.tol
    return max(math.sqrt(1 + slack), fit.radius) * (1 + 2 * fit.metric.error())


class _Certifier:
    """One ellipsoid, held against a scan state that grows with each read."""

    def __init__(self, scanner: Scanner, state: ScanState, metric: Metric, edge: float) -> None:
        self._scanner, self._metric, self._edge = scanner, metric, edge
        self._precise = False  # whether a read was in double precision, which none can improve on
        self.learned: list[Summary] = []
        self.blocks_read = 0
        self._sketch_bounds = np.full(len(state.starts), np.inf)
        self._scored: dict[Rows, Floats] = {}
        self._measure(state)

    def radius(self, settle: bool) -> float | None:
        """A bound on every row's radius, or None if a row is outside, or off the flat."""
        while True:
            peak = max(float(some.max(initial=0)) for some in self._scores)
            if peak >= OFF_FLAT or (peak > self._edge**2 and not settle):
                return None
            # The ellipsoid must grow to the farthest row in memory anyway, so nearer ones are safe.
            limit = max(self._edge, math.sqrt(peak))
            bounds = self._screen(limit)
            if self._precise or not len(unproven := np.flatnonzero(bounds > limit)):
                return max(math.sqrt(peak), float(bounds.max()))
            self._read(unproven)

    def count_outside(self) -> int:
        """How many rows are outside: those in memory, and those of every unproven block."""
        unproven = np.flatnonzero(self._screen(self._edge) > self._edge)
        held = self.held_outside(skip=unproven.tolist())
        if not len(unproven):
            return held
        return held + sum(self._read(unproven, CountOutside(self._metric, self._edge)))

    def held_outside(self, skip: Sequence[int] = ()) -> int:
        """How many rows in memory are outside, but for those in the blocks to skip."""
        scored = zip(self.state.held, self._scores, strict=True)
        ids = np.unique(np.concatenate([rows.ids[some > self._edge**2] for rows, some in scored]))
        blocks = np.searchsorted(self.state.starts, ids, side="right") - 1
        return int(np.count_nonzero(~np.isin(blocks, skip)))

    def farthest(self, count: int) -> Rows:
        """The rows in memory with the largest scores, and all local maxima, which lie elsewhere."""
        ends = np.cumsum([len(some) for some in self._scores])
        chosen = np.zeros(ends[-1], bool)
        chosen[largest(np.concatenate(self._scores), count)] = True
        most = most_local_maxima(len(self._metric.center))
        maxima = self.state.summaries[-1].local_maxima.spread(most)
        masks = [*np.split(chosen, ends[:-1]), np.ones(len(maxima), bool)]
        return Rows.union([*self.state.held, maxima], masks)

    def _screen(self, limit: float) -> Floats:
        """For each block, a bound on the radius of the rows that are not in memory."""
        summaries, known = self.state.summaries, self._sketch_bounds
        bounds = screen(summaries, self._metric, limit)
        if len(unproven := np.flatnonzero(np.fmin(bounds, known) > limit)):
            known[unproven] = screen_sketch(summaries[0], unproven, self._metric, limit)
        np.fmin(bounds, known, out=bounds)
        return bounds

    def _measure(self, state: ScanState) -> None:
        """Take a new state, and score those of its sets of rows that the last one did not hold."""
        self.state, known = state, self._scored
        self._scored = {
            rows: known[rows] if rows in known else ranked(*self._metric.measure(rows.values))
            for rows in state.held
        }
        self._scores = [self._scored[rows] for rows in state.held]

    def _read(self, blocks: Ints, *also: CountOutside) -> list[int]:
        again = bool(self.learned)
        job = _scan(self._scanner, self.state, self._metric, blocks, self._edge, again)
        summary, *counts = self._scanner.run(Together((job, *also)), "certify", blocks.tolist())
        self._precise = not job.single
        self.learned.append(summary)
        self.blocks_read += len(blocks)
        self._measure(self.state.plus(summary))
        return counts


def _scan(
    scanner: Scanner, state: ScanState, metric: Metric, blocks: Ints, edge: float, again: bool
) -> Farthest:
    """The job that reads unproven blocks: in single precision, unless rows crowd the boundary."""
    dataset, budget = scanner.dataset, scanner.budget
    rows = sum(dataset.blocks[block].rows for block in blocks)
    whole = rows_to_keep_again(budget, dataset.rows, state)
    keep = max(whole * rows // dataset.rows, sample_cap(budget) // 8)
    typical = state.summaries[0].local_maxima if state.drifting else state.pilot
    floor = floor_for(metric, typical, keep / rows)
    single = not again and floor <= 1 - 4 * metric.error(single=True)
    if floor > 1 - 1e-5:  # the boundary holds more rows than can be kept
        floor, single = (edge / (1 + 2 * metric.error())) ** 2, False
    boxed = state.persistent and _lopsided(state.pilot.values)
    segment = segment_rows(budget, dataset.rows)
    return Farthest(metric, keep, floor, single=single, distinct=True, boxed=boxed, segment=segment)


def _lopsided(values: Floats) -> bool:
    """Whether some column ends far nearer its mean on one side, so that its range is telling."""
    mean = values.mean(axis=0)
    sides = np.array([mean - values.min(axis=0), values.max(axis=0) - mean])
    return bool((2 * sides.min(axis=0) < sides.max(axis=0)).any())
