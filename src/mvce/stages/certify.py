"""Certify: prove that every row is inside an ellipsoid, or find the worst ones outside.

The rows in memory come first, then the blocks' summaries. Only what those leave open is read.
"""

import math
from dataclasses import dataclass

import numpy as np

from mvce.arrays import Floats, Ints
from mvce.leverage.selection import completed
from mvce.options import Options
from mvce.scan.counting import CountOutside
from mvce.scan.farthest import Farthest, ranked
from mvce.scan.metric import Metric
from mvce.scan.rows import Rows, largest
from mvce.scan.scanner import Scanner
from mvce.scan.screening import screen
from mvce.scan.summary import OFF_FLAT, Summary
from mvce.scan.threads import serial_blas
from mvce.scan.together import Together
from mvce.stages.evidence import Evidence, floor_for, rows_to_keep, sample_cap, scout_stretch
from mvce.stages.solve import Solution


@dataclass(frozen=True, eq=False)
class Verdict:
    """Either a proven `reach`, or rows to solve on next."""

    reach: float | None  # no row has a larger radius, and every row is on the flat
    worst: Rows
    outside: int  # rows seen outside
    outside_exact: bool  # whether those are all of them
    blocks_read: int
    learned: tuple[Summary, ...]  # from the blocks that were read, to add to the evidence


@serial_blas()
def certify(
    scanner: Scanner,
    evidence: Evidence,
    solution: Solution,
    options: Options,
    *,
    settle: bool = False,
    count: bool = False,
) -> Verdict:
    """Hold a solution against all rows.

    With `settle`, rows outside raise the reach and only rows off the flat are sent back. With
    `count`, the rows outside are counted exactly, which may cost a read that repair would spare.
    """
    metric = solution.metric
    edge = max(math.sqrt(1 + 0.75 * options.tol), solution.reach) * (1 + 2 * metric.error())
    learned: list[Summary] = []
    counted, blocks_read, precise = None, 0, False
    while True:
        scores = [ranked(*metric.measure(rows.values)) for rows in evidence.held]
        peak = max(float(some.max(initial=0)) for some in scores)
        failed = peak >= OFF_FLAT if settle else peak > edge**2
        counting = count and counted is None
        if failed and not counting:
            break
        # The ellipsoid must grow to the farthest row in memory anyway, so nearer blocks are safe.
        limit = edge if counting else max(edge, math.sqrt(peak))
        bounds = screen(evidence.summaries, metric, limit)
        unproven = np.flatnonzero(bounds > limit)
        if counting:
            counted = _outside(evidence, scores, edge, unproven)
        if precise or not len(unproven):
            break
        job = _scan(scanner, evidence, metric, unproven, edge, again=bool(learned))
        if counting:
            both = Together((job, CountOutside(metric, edge)))
            summary, more = scanner.run(both, "certify", unproven.tolist())
            counted += more
        else:
            summary = scanner.run(job, "certify", unproven.tolist())
        learned.append(summary)
        evidence, precise = evidence.plus(summary), not job.single
        blocks_read += len(unproven)
    if counted is None:
        outside = _outside(evidence, scores, edge, np.arange(0))
        exact = not outside and not failed
    else:
        outside, exact = counted, not any(s.shared.any() for s in evidence.summaries[:1])
    reach, worst = None, Rows.none(len(metric.center))
    if not failed:
        reach = max(math.sqrt(peak), float(bounds.max()))
    elif settle:
        support = solution.support.rows
        worst = completed(support, evidence.held, options.centered)[len(support) :]
    if failed and not len(worst):
        worst = _farthest(evidence, scores, sample_cap(scanner.budget))
    return Verdict(reach, worst, outside, exact, blocks_read, tuple(learned))


def _scan(
    scanner: Scanner, evidence: Evidence, metric: Metric, blocks: Ints, edge: float, again: bool
) -> Farthest:
    """The job that reads unproven blocks: in single precision, unless rows crowd the boundary."""
    dataset, budget = scanner.dataset, scanner.budget
    rows = sum(dataset.blocks[block].rows for block in blocks)
    whole = rows_to_keep(budget, dataset.rows, evidence.lasting)
    keep = max(whole * rows // dataset.rows, sample_cap(budget) // 8)
    floor = floor_for(metric, evidence.pilot, keep / rows)
    single = not again and floor <= 1 - 4 * metric.error(single=True)
    if floor > 1 - 1e-5:  # the boundary holds more rows than can be kept
        floor, single = (edge / (1 + 2 * metric.error())) ** 2, False
    boxed = evidence.lasting and _lopsided(evidence.pilot.values)
    stretch = scout_stretch(budget, dataset.rows)
    return Farthest(metric, keep, floor, single=single, distinct=True, boxed=boxed, stretch=stretch)


def _lopsided(values: Floats) -> bool:
    """Whether some column ends far nearer its mean on one side, so that its range is telling."""
    mean = values.mean(axis=0)
    sides = np.array([mean - values.min(axis=0), values.max(axis=0) - mean])
    return bool((2 * sides.min(axis=0) < sides.max(axis=0)).any())


def _outside(evidence: Evidence, scores: list[Floats], edge: float, skip: Ints) -> int:
    """How many rows in memory are outside, but for those in the blocks to skip."""
    ids = [rows.ids[some > edge**2] for rows, some in zip(evidence.held, scores, strict=True)]
    blocks = np.searchsorted(evidence.starts, np.unique(np.concatenate(ids)), side="right") - 1
    return int(np.count_nonzero(~np.isin(blocks, skip)))


def _farthest(evidence: Evidence, scores: list[Floats], count: int) -> Rows:
    """The rows in memory with the largest scores, and all scouts, which lie in other directions."""
    chosen = np.zeros(sum(map(len, scores)), bool)
    chosen[largest(np.concatenate(scores), count)] = True
    masks = np.split(chosen, np.cumsum([len(some) for some in scores])[:-1])
    top = [rows[mask] for rows, mask in zip(evidence.held, masks, strict=True)]
    return Rows.union([*top, evidence.summaries[-1].scouts])
