"""What the solvers share, in the paper's symbols: M = YᵀUY, ω = diag(YM⁻¹Yᵀ), d = Y's width."""

import math

import numpy as np

from mvce.arrays import Floats
from mvce.scan.frame import inverse_root


def whitener(Y: Floats, u: Floats) -> Floats:
    """L⁻ᵀ, where M = LLᵀ: the rows of Y·L⁻ᵀ have squared length ω."""
    support = np.flatnonzero(u)
    weighted = Y[support] * np.sqrt(u[support])[:, None]
    return inverse_root(weighted.T @ weighted).T


def variances(Y: Floats, W: Floats) -> Floats:
    """ω, from the whitener W."""
    omega = np.empty(len(Y))
    for at in range(0, len(Y), 2048):
        Z = Y[at : at + 2048] @ W
        np.einsum("ij,ij->i", Z, Z, out=omega[at : at + 2048])
    return omega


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
        return bool(np.abs(whitener(Y, u)).max() < 1e5)
    except np.linalg.LinAlgError:
        return False
