"""Proofs that rows which were not kept lie inside a new ellipsoid, without reading them.

A summary says that they lie in a ball of its metric. If that ball lies inside, so do they.
"""

from collections.abc import Sequence

import numpy as np

from mvce.base.arrays import Bools, Floats, Ints
from mvce.numerics.linalg.metric import Metric
from mvce.numerics.linalg.pivoted_lq import norms
from mvce.numerics.linalg.radius_bound import RadiusBound
from mvce.scan.summary import Summary

# The first ball's weight in the blend of two. Any is valid; these run from the one that most often
# proves a block on skewed data to the rarest, since the search stops at the first that does.
_BLENDS = (0.1, 0.5, 0.05, 0.9, 0.07, 0.14, 0.25, 0.02, 0.004)


@np.errstate(all="ignore")  # a bound that overflows proves nothing, which is right
def screen(summaries: Sequence[Summary], target: Metric, limit: float) -> Floats:
    """For each block, a bound on the radius under `target` of the rows that no summary kept.

    The first summary covers every block. A bound is infinite unless those rows are proven to lie
    on the target's flat. Once a block's bound is at most `limit`, it is not tightened further.
    """
    first, *others = summaries
    bounds = np.full(len(first.blocks), np.inf)
    for summary in reversed(summaries):
        if (bounds[summary.blocks] > limit).any():
            bounds[summary.blocks] = np.fmin(bounds[summary.blocks], _bound(summary, target))
    for summary in others:
        unproven = np.flatnonzero(bounds[summary.blocks] > limit)
        if len(unproven):
            blocks = summary.blocks[unproven]
            both = _bound_of_both(first, blocks, summary, unproven, target, limit)
            bounds[blocks] = np.fmin(bounds[blocks], both)
    return bounds


def _bound(summary: Summary, target: Metric) -> Floats:
    """The bound from one summary, for each of its blocks."""
    source, rest = summary.metric, summary.rest
    if not rest.any() or source.same(target):
        return rest
    T = target.transform
    along = RadiusBound(T @ source.span, T @ (source.center - target.center)).of_balls(rest)
    bound = (along + _stray(summary, T)) * rounding_allowance(source, target)
    return np.where(rest == 0, 0, np.where(_on_flat(summary, target), bound, np.inf))


def _stray(summary: Summary, matrix: Floats) -> Floats:
    """How much the rows' distance from the summary's flat can add to |matrix·x|."""
    across = matrix @ summary.metric.inverse[:, summary.metric.rank :]
    return np.where(summary.off > 0, np.linalg.norm(across) * np.sqrt(summary.off), 0)


def _on_flat(summary: Summary, target: Metric) -> Bools:
    source, F = summary.metric, target.flat
    if not len(F):
        return np.isfinite(summary.rest)
    tilt = np.linalg.norm(F @ source.span) * summary.rest
    shift = np.linalg.norm(F @ (source.center - target.center))
    on_flat: Bools = tilt + shift + _stray(summary, F) <= 0.99
    return on_flat


def rounding_allowance(source: Metric, target: Metric) -> float:
    """A factor for the rounding in the inverse of one metric and its product with the other."""
    return 1 + 8 * (source.error() + target.error())


def _bound_of_both(
    one: Summary, in_one: Ints, two: Summary, in_two: Ints, target: Metric, limit: float
) -> Floats:
    """The bound for blocks that two summaries cover, from the intersection of their balls.

    A row in both balls satisfies any weighted mean of the two inequalities, which is a third
    ellipsoid. Where skewed data crowds one end of the target, it is much smaller than either, and
    the columns' ranges cut it further.
    """
    bounds: Floats = np.full(len(in_one), np.inf)
    # With y the coordinates of the second metric, the first ball is |Py + q| ≤ its radius.
    P = one.metric.transform @ two.metric.span
    q = one.metric.transform @ (two.metric.center - one.metric.center)
    radii = np.array([one.rest[in_one], two.rest[in_two]])
    radii[0] += _stray(two, one.metric.transform)[in_two]
    radii *= rounding_allowance(one.metric, two.metric)
    usable = (np.isfinite(radii) & (radii > 0)).all(axis=0) & _on_flat(two, target)[in_two]
    if not (usable.any() and P.size and np.isfinite(P).all() and np.isfinite(q).all()):
        return bounds
    radii = radii[:, usable]
    A = target.transform @ two.metric.span
    b = target.transform @ (two.metric.center - target.center)
    allowance = rounding_allowance(one.metric, two.metric) * rounding_allowance(two.metric, target)
    stray = _stray(two, target.transform)[in_two] + (allowance - 1) * np.linalg.norm(b)
    enough = limit / allowance - stray[usable].max()
    for blend in _BLENDS:
        weights = np.array([blend, 1 - blend]) / radii.max(axis=1) ** 2
        root = np.sqrt(weights)
        Q, R = np.linalg.qr(np.vstack([root[0] * P, root[1] * np.eye(P.shape[1])]))
        # The blend is |w| ≤ level, where w = Ry + m.
        m, back = Q[: len(P)].T @ (root[0] * q), np.linalg.inv(R)
        # Centres far apart make these terms cancel, so their rounding is allowed for in full.
        slack = (allowance - 1) * root[0] * (np.linalg.norm(P) + np.linalg.norm(q))
        residual = np.linalg.norm(np.append(root[0] * q, np.zeros(len(m))) - Q @ m)
        level = np.sqrt(np.maximum(weights @ radii**2 - max(residual - slack, 0) ** 2, 0) + 1e-9)
        level += slack
        bound = RadiusBound(A @ back, b - A @ back @ m)
        found = np.minimum(bounds[usable], bound.of_balls(level))
        if found.max() > enough and np.isfinite(two.box).any():
            found = np.minimum(found, bound.of_cut_ball(level.max(), *_cuts(two, back, m)))
        bounds[usable] = found
        if found.max() <= enough:
            break
    bounds += stray
    bounds *= allowance
    return bounds


def _cuts(summary: Summary, back: Floats, m: Floats) -> tuple[Floats, Floats]:
    """The summary's box as Gw ≤ h, where its metric's coordinates are back·(w − m)."""
    metric = summary.metric
    G = metric.span @ back
    across = norms(metric.inverse[:, metric.rank :]) * np.sqrt(summary.off.max())
    across += 1e-12 * (np.abs(summary.box - metric.center).max(axis=0) + np.abs(G) @ np.abs(m))
    low, high = summary.box - metric.center + G @ m
    G, h = np.vstack([G, -G]), np.concatenate([high + across, across - low])
    length = norms(G)
    return G[length > 0] / length[length > 0, None], h[length > 0] / length[length > 0]
