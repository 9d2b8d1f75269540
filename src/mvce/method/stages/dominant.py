"""Notice when a few rows account for most of the volume, so that the summary can say so."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mvce.base.arrays import Bools, Floats, Ints, largest
from mvce.base.options import Options
from mvce.method.stages.repair import Proof
from mvce.method.stages.solve import solve
from mvce.results.result import Dominant
from mvce.scan.farthest import FAR
from mvce.scan.rows import Rows
from mvce.scan.summary import OFF_FLAT

_APART = 2.0  # far rows lie at this many times the radius of the others
_LEAST_RATIO = 2.0
_TURNS = 4  # from the direction of one far row to that of their mean
_SLIVER = 0.125  # of the way to a far group, within which the other rows lie


class _Far(NamedTuple):
    """Some rows that lie far from the rest."""

    rows: int
    exact: bool  # False if some have copies that were not counted
    among: Callable[[Rows], Bools]


def dominant(proof: Proof, options: Options) -> Dominant | None:
    """How many rows those are, and about how many times the volume of the rest they make.

    It is an estimate from the rows in memory. Most data has no far rows, and is spared a solve.
    """
    state, final = proof.state, proof.final
    summary = state.summaries[0]
    rows = int(summary.complete.sum())
    few = min(max(min(rows // 20, 10), rows // 100), 1000)
    if options.trim or not few or not final.metric.rank:
        return None
    top = largest(summary.scores, few + 20 * len(final.metric.center) + 500)
    far = _ranked_far(proof, top, few) or _crowded_far(proof)
    if far is None or far.rows > few:
        return None
    start = final.support.only(~far.among(final.support.rows))
    others = Rows.union([summary.kept[top], state.pilot.spread(len(top))])
    rest = solve(others[~far.among(others)], Options(centered=options.centered, tol=0.02), start)
    log_ratio = (final.g - rest.g) / 2
    if rest.metric.rank > final.metric.rank:
        # Beside a fill value such as 1e36 all else is rounding. It stretches one axis this much.
        square = np.fmin(rest.metric.measure(final.support.rows.values)[0], FAR)
        log_ratio = math.log(square.max() / 4) / 2
    if rest.metric.rank < final.metric.rank or log_ratio < math.log(_LEAST_RATIO):
        return None
    ratio = float(f"{math.exp(min(log_ratio, 690)):.2g}")
    return Dominant(rows=far.rows, rows_exact=far.exact, volume_ratio=ratio)


def _ranked_far(proof: Proof, top: Ints, few: int) -> _Far | None:
    """The rows whose leverage scores stand apart, among the `top` ones."""
    pilot, summary = proof.state.pilot, proof.state.summaries[0]
    rows = int(summary.complete.sum())
    top = top[np.argsort(-summary.scores[top], kind="stable")]
    if proof.final.metric.rank > summary.metric.rank:  # rows that add a dimension have no ratio
        top = top[summary.scores[top] < OFF_FLAT]
    descending = summary.scores[top][: few + 1].astype(float)
    whole = len(pilot) == rows
    if whole and rows >= 4 * proof.final.metric.rank:
        # A row has widened the metric that scores it. This is its score among the others alone.
        descending /= np.maximum(1 - descending / rows, 1 / rows)
    far = top[: _far_rows(descending)]
    if not len(far):
        return None
    least = min(float(summary.scores[far[-1]]), OFF_FLAT) * (1 - 4 * summary.error)

    def among(some: Rows) -> Bools:
        square, off = summary.metric.measure(some.values)
        return ~(square < least) & (off <= 1)

    copies = bool(summary.shared[far].any())
    if copies and whole:
        return _Far(int(np.count_nonzero(among(pilot))), True, among)
    return _Far(len(far), not copies, among)


def _crowded_far(proof: Proof) -> _Far | None:
    """A far group that is so large a part of the pilot that its scores are ordinary.

    The pilot holds all of one only if it is the whole dataset, or the group opens the data and
    soon ends, as a sensor's warming up does. It then lies at one end of the ellipsoid, and every
    other row within a sliver.
    """
    pilot, metric = proof.state.pilot, proof.final.metric
    whole = len(pilot) == proof.state.summaries[0].complete.sum()
    some = pilot.spread(256).values
    middle = np.sort(some, axis=0)[len(some) // 2]
    ends = proof.final.support.rows.values if whole else pilot.values[:1]
    steps = (ends - middle) @ metric.transform.T
    step = steps[np.square(steps).sum(axis=1).argmax()]

    def along(rows: Rows) -> Floats:
        """0 at the middle, and 1 a step away."""
        return np.asarray((rows.values - middle) @ (step @ metric.transform / (step @ step)))

    offsets = pilot.values - middle
    for _ in range(_TURNS):
        far = offsets @ (step @ metric.transform) > step @ step / 2
        if step @ step < _APART**-2 or (count := int(np.count_nonzero(far))) < 2:
            return None
        step = metric.transform @ (far @ offsets / count)
    place = offsets @ (step @ metric.transform / (step @ step))
    count = int(np.count_nonzero(far := place > 0.5))
    if count == len(pilot) or np.abs(place[~far]).max() > _SLIVER:
        return None
    if not (whole or (far[:count].all() and pilot.ids[count] == pilot.ids[count - 1] + 1)):
        return None
    kept = proof.state.summaries[0].kept
    if not np.isin(kept.ids[along(kept) > 0.5], pilot.ids).all():
        return None  # it comes back later in the data
    return _Far(count, True, lambda some: along(some) > 0.5)


def _far_rows(descending: Floats) -> int:
    """How many scores come before the last wide gap or, with none, are far above the last score."""
    gaps = np.flatnonzero(descending[:-1] > _APART**2 * descending[1:])
    if len(gaps):
        return int(gaps[-1]) + 1
    return int(np.count_nonzero(descending > _APART**2 * descending[-1:]))
