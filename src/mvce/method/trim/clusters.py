"""The search for a cluster that lies apart from the other rows.

A large cluster stretches the covariance towards itself, and so its rows do not look far. It still
shows as a gap along one direction, which two-means finds in whitened rows.
"""

import math

import numpy as np

from mvce.base.arrays import Floats, Ints, largest

APART = 1.4  # a cluster's least squared distance is this many times the largest of the other rows
_CHANCE = 0.01  # at most, that any group of Gaussian rows passes for a cluster
_STARTS = 24  # directions to set out from, at least
_STARTS_PER_COLUMN = 8  # at most: with more columns, a start is less likely to lead to the cluster
_START_WORK = 2**16  # between those, rows × starts: with more rows, it is more likely to
_STEPS = 10  # of two-means, which seldom finds later what it has not begun to see by then
_KEPT = 0.75  # of the starts, after each step: those that explain the most


def find_cluster(Y: Floats, most: int, rng: np.random.Generator) -> tuple[Floats, float] | None:
    """A direction, and a level along it past which up to `most` whitened rows form a cluster."""
    m, d = Y.shape
    most = min(most, m // 2, m - d - 2)
    if most < 1 or not d:
        return None
    Y, sizes = Y.astype(np.float32), np.arange(1, most + 1, dtype=np.float32)
    directions = _starts(Y, rng)
    for step in range(_STEPS):
        directions /= np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1e-30)
        along = directions @ Y.T
        falling = np.sort(along)[:, ::-1]
        explained = np.square(falling[:, :most].cumsum(axis=1)) / (sizes * (m - sizes))
        size, each = explained.argmax(axis=1) + 1, np.arange(len(along))
        share, near, far = explained[each, size - 1], falling[each, size], falling[each, size - 1]
        if step < _STEPS - 1:
            kept = largest(share, math.ceil(_KEPT * len(share)))
            directions = (along[kept] >= far[kept, None]) @ Y
    center = -np.sqrt(share * size / (m - size))  # of the other rows
    apart = np.square(far - center) > APART * np.square(near - center)
    chance = np.where(apart, _log_chance(share, size, m, d), np.inf)
    best = chance.argmin()
    if chance[best] > math.log(_CHANCE):
        return None
    return directions[best], float(near[best] + far[best]) / 2


def _starts(Y: Floats, rng: np.random.Generator) -> Floats:
    """Rows, as a cluster's own point to it. A large one has the nearest, a small the farthest."""
    count = max(_STARTS, min(_START_WORK // len(Y), _STARTS_PER_COLUMN * Y.shape[1]))
    if count >= len(Y):
        return Y.copy()
    order = np.argsort(np.einsum("ij,ij->i", Y, Y))
    few = count // 4
    return Y[np.r_[order[:few], order[-few:], rng.choice(order[few:-few], count - 2 * few, False)]]


def _log_chance(share: Floats, size: Ints, m: int, d: int) -> Floats:
    """Bonferroni's bound on the chance that some `size` of m Gaussian rows explain such a share.

    For one group, the share of the variance that lies between it and the rest is Beta distributed.
    Its tail is bounded in logs, as it underflows.
    """
    from scipy.special import betaln, gammaln  # slow to load, and only --trim comes here

    groups = gammaln(m + 1) - gammaln(size + 1) - gammaln(m - size + 1)
    a, b = (m - d - 1) / 2, max(d / 2, 1)
    tail = a * np.log(np.maximum(1 - share, 1e-6)) - betaln(a, b) - math.log(a)
    return np.asarray(groups + tail)
