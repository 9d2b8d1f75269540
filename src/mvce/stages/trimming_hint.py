"""Notice when a few rows account for most of the volume, so that the summary can say so."""

import math

import numpy as np

from mvce.arrays import Bools, Floats
from mvce.options import Options
from mvce.scan.rows import Rows, largest
from mvce.scan.summary import OFF_FLAT
from mvce.stages.evidence import Weighted
from mvce.stages.repair import Proof
from mvce.stages.solve import solve

_APART = 2.0  # far rows lie at this many times the radius of the others
_LEAST_RATIO = 2.0


def dominant(proof: Proof, options: Options) -> dict[str, float] | None:
    """How many rows those are, and about how many times the volume of the rest they make.

    It is an estimate from the rows in memory. Most data has no far rows, and is spared a solve.
    Where `copies` is set, some of the rows have copies that were not counted.
    """
    evidence, final = proof.evidence, proof.final
    summary = evidence.summaries[0]
    rows = int(summary.complete.sum())
    few = min(max(min(rows // 20, 10), rows // 100), 1000)
    if options.trim or not few or not final.metric.rank:
        return None
    top = largest(summary.scores, few + 20 * len(final.metric.center) + 500)
    top = top[np.argsort(-summary.scores[top], kind="stable")]
    lone = summary.scores[top] >= OFF_FLAT  # the volume without these has another dimension
    descending = summary.scores[top[~lone]][: few + 1].astype(float)
    whole = len(evidence.pilot) == rows
    if whole and rows >= 4 * final.metric.rank:
        # A row has widened the metric that scores it. This is its score among the others alone.
        descending /= np.maximum(1 - descending / rows, 1 / rows)
    far = top[~lone][: _far_rows(descending)]
    if not len(far):
        return None
    least = float(summary.scores[far[-1]]) * (1 - 4 * summary.error)

    def is_far(some: Rows) -> Bools:
        square, off = summary.metric.measure(some.values)
        return (square >= least) & (off <= 1)

    count, copies = len(far), bool(summary.shared[far].any())
    if copies and whole:
        count, copies = int(np.count_nonzero(is_far(evidence.pilot))), False
    if count > few:
        return None
    near = ~is_far(final.support.rows)
    weights = final.support.weights[near]
    start = Weighted(final.support.rows[near], weights / weights.sum()) if near.any() else None
    others = Rows.union([summary.kept[top], evidence.pilot.spread(len(top))])
    rest = solve(others[~is_far(others)], Options(centered=options.centered, tol=0.02), start)
    log_ratio = (final.g - rest.g) / 2
    if rest.metric.rank < final.metric.rank or log_ratio < math.log(_LEAST_RATIO):
        return None
    found = {"rows": count, "volume_ratio": float(f"{math.exp(min(log_ratio, 690)):.2g}")}
    return {**found, "copies": 1} if copies else found


def _far_rows(descending: Floats) -> int:
    """How many scores come before the last wide gap or, with none, are far above the last score."""
    gaps = np.flatnonzero(descending[:-1] > _APART**2 * descending[1:])
    if len(gaps):
        return int(gaps[-1]) + 1
    return int(np.count_nonzero(descending > _APART**2 * descending[-1:]))
