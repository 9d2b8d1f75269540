"""What the solvers share, in the paper's symbols: M = YᵀUY, ω = diag(YM⁻¹Yᵀ), d = Y's width."""

import math
from functools import reduce

import numpy as np

from mvce.arrays import Floats
from mvce.linalg.frame import inverse_root
from mvce.threads import by_slices

WORTH_DROPPING = 0.9  # rows are copied to drop the eliminated ones once fewer than this share stay
_NEAR_SINGULAR = 1e5  # an entry of L⁻¹ this large leaves ω some six digits


def gram(Y: Floats, u: Floats) -> Floats:
    """YᵀUY, for weights of either sign."""
    return reduce(np.add, by_slices(lambda part: (Y[part].T * u[part]) @ Y[part], *Y.shape))


def whitener(Y: Floats, u: Floats) -> Floats:
    """L⁻ᵀ, where M = LLᵀ: the rows of Y·L⁻ᵀ have squared length ω."""
    support = np.flatnonzero(u)
    return inverse_root(gram(Y[support], u[support])).T


def variances(Y: Floats, W: Floats) -> Floats:
    """ω, from the whitener W."""

    def some(part: slice) -> Floats:
        Z = Y[part] @ W
        squares: Floats = np.einsum("ij,ij->i", Z, Z)
        return squares

    return np.concatenate(list(by_slices(some, *Y.shape)))


def violation(omega: Floats, u: Floats, d: int) -> float:
    """The least δ for which u is δ-approximately optimal."""
    return max(float(omega.max()) - d, d - float(omega[u > 0].min())) / d


def elimination_bound(omega: Floats, d: int) -> float:
    """Harman and Pronzato's test: a row with ω below this is in no optimal design's support."""
    excess = max(float(omega.max()) - d, 1e-12 * d)
    return d * (1 + excess / 2 - math.sqrt(excess * (4 + excess - 4 / d)) / 2) * (1 - 1e-9)


def spans(Y: Floats, u: Floats) -> bool:
    """Whether M is far enough from singular to start from."""
    try:
        return bool(np.abs(whitener(Y, u)).max() < _NEAR_SINGULAR)
    except np.linalg.LinAlgError:
        return False
