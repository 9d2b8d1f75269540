"""Proofs that rows which were not kept lie inside a new ellipsoid, without reading them.

A summary says that they lie in a ball of its metric. The largest radius that such a ball reaches
under another metric is a trust-region problem, and every value of its dual is a valid bound.
"""

from collections.abc import Sequence

import numpy as np

from mvce.arrays import Floats, Ints
from mvce.scan.metric import Metric
from mvce.scan.summary import Summary

_MULTIPLIERS = np.geomspace(1e-6, 1e6, 97)
_BLENDS = (0.5, 0.1, 0.9, 0.02, 0.25, 0.75, 0.004)
_LEVELS = 64  # distinct radii that get a bound of their own; others take the next one up


def screen(summaries: Sequence[Summary], target: Metric, limit: float) -> Floats:
    """For each block, a bound on the radius under `target` of the rows that no summary kept.

    The first summary covers every block. A bound is infinite unless those rows are proven to lie
    on the target's flat. Once a block's bound is at most `limit`, it is not tightened further.
    """
    first, *others = summaries
    bounds = np.full(len(first.blocks), np.inf)
    for summary in reversed(summaries):
        if (bounds[summary.blocks] > limit).any():
            bounds[summary.blocks] = np.minimum(bounds[summary.blocks], _reach(summary, target))
    for summary in others:
        unproven = np.flatnonzero(bounds[summary.blocks] > limit)
        if len(unproven):
            blocks = summary.blocks[unproven]
            both = _reach_of_both(first, blocks, summary, unproven, target, limit)
            bounds[blocks] = np.minimum(bounds[blocks], both)
    return bounds


def ball_reach(A: Floats, b: Floats, radii: Floats) -> Floats:
    """A tight bound on the maximum of |Ay + b| over |y| ≤ ρ, for each radius ρ.

    For any μ above the largest eigenvalue of AᵀA, its square is at most
    μρ² + |b|² + (Aᵀb)ᵀ(μ − AᵀA)⁻¹Aᵀb.
    """
    gram = A.T @ A
    shift = float(b @ b)
    if not (np.isfinite(gram).all() and np.isfinite(shift)):
        return np.full(len(radii), np.inf)
    if not gram.any():
        return np.where(np.isfinite(radii), np.sqrt(shift), np.inf)
    eigenvalues, vectors = np.linalg.eigh(gram)
    top = eigenvalues[-1] * (1 + 1e-12)
    mu = top * (1 + _MULTIPLIERS)
    constant = shift + ((b @ A @ vectors) ** 2 / (mu[:, None] - eigenvalues)).sum(axis=1)
    levels = np.unique(radii)
    levels = levels[::-1][:: -(-len(levels) // _LEVELS)][::-1]
    dual = np.sqrt((np.outer(levels**2, mu) + constant).min(axis=1)) * (1 + 1e-9)
    triangle = np.sqrt(top) * radii + np.sqrt(shift)
    bound: Floats = np.minimum(dual[np.searchsorted(levels, radii)], triangle)
    return bound


def _reach(summary: Summary, target: Metric) -> Floats:
    """The bound from one summary, for each of its blocks."""
    source, rest = summary.metric, summary.rest
    if source.same(target):
        return rest
    with np.errstate(all="ignore"):
        offset = source.center - target.center
        along = ball_reach(target.transform @ source.span, target.transform @ offset, rest)
        bound = (along + _stray(summary, target.transform)) * _allowance(source, target)
        return np.where(rest == 0, 0, np.where(_on_flat(summary, target), bound, np.inf))


def _stray(summary: Summary, matrix: Floats) -> Floats:
    """How much the rows' distance from the summary's flat can add to |matrix·x|."""
    across = matrix @ summary.metric.inverse[:, summary.metric.rank :]
    return np.where(summary.off > 0, np.linalg.norm(across) * np.sqrt(summary.off), 0)


def _on_flat(summary: Summary, target: Metric) -> np.ndarray:
    source, F = summary.metric, target.flat
    if not len(F):
        return np.isfinite(summary.rest)
    tilt = np.linalg.norm(F @ source.span) * summary.rest
    shift = np.linalg.norm(F @ (source.center - target.center))
    on_flat: np.ndarray = tilt + shift + _stray(summary, F) <= 0.99
    return on_flat


def _allowance(source: Metric, target: Metric) -> float:
    """A factor for the rounding in the inverse of one metric and its product with the other."""
    return 1 + 8 * (source.error() + target.error())


def _reach_of_both(
    one: Summary, in_one: Ints, two: Summary, in_two: Ints, target: Metric, limit: float
) -> Floats:
    """The bound for blocks that two summaries cover, from the intersection of their balls.

    A row in both balls satisfies any weighted mean of the two inequalities, which is a third
    ellipsoid. Where skewed data crowds one end of the target, it is much smaller than either.
    """
    bounds = np.full(len(in_one), np.inf)
    radii = np.array([one.rest[in_one], two.rest[in_two]])
    usable = np.isfinite(radii).all(axis=0) & (radii > 0).all(axis=0)
    if not usable.any() or not 0 < one.metric.rank == two.metric.rank:
        return bounds
    with np.errstate(all="ignore"):
        usable &= _on_flat(two, target)[in_two]
        # With y the coordinates of the second metric, the first ball is |Py + q| ≤ its radius.
        P = one.metric.transform @ two.metric.span
        q = one.metric.transform @ (two.metric.center - one.metric.center)
        radii[0] += _stray(two, one.metric.transform)[in_two]
        radii *= _allowance(one.metric, two.metric)
        if not usable.any() or not np.isfinite(P).all() or not np.isfinite(q).all():
            return bounds
        radii, scale = radii[:, usable], radii[:, usable].max(axis=1)
        A = target.transform @ two.metric.span
        b = target.transform @ (two.metric.center - target.center)
        for blend in _BLENDS:
            weights = np.array([blend, 1 - blend]) / scale**2
            root = np.sqrt(weights)
            Q, R = np.linalg.qr(np.vstack([root[0] * P, root[1] * np.eye(len(P))]))
            # The blend is |Ry + m|² ≤ level², about the point y = −R⁻¹m.
            m = Q[: len(P)].T @ (root[0] * q)
            level = np.sqrt(np.maximum(weights @ radii**2 - weights[0] * (q @ q) + m @ m, 0) + 1e-9)
            AR = np.linalg.solve(R.T, A.T).T
            bounds[usable] = np.minimum(bounds[usable], ball_reach(AR, b - AR @ m, level))
            if bounds[usable].max() <= limit * 0.999:
                break
        return (bounds + _stray(two, target.transform)[in_two]) * _allowance(two.metric, target)
