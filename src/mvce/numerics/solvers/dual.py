"""What the solvers share, in the paper's symbols: M = YᵀUY, ω = diag(YM⁻¹Yᵀ), d = Y's width."""

import math
from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from mvce.base.arrays import Floats
from mvce.base.threads import by_slices, summed
from mvce.numerics.linalg.frame import inverse_root
from mvce.numerics.linalg.kernel import Kernel

WORTH_DROPPING = 0.9  # rows are copied to drop the eliminated ones once fewer than this share stay
ROUNDING = 2e-15  # δ cannot be told from 0 below this, times d
_NEAR_SINGULAR = 1e5  # an entry of L⁻¹ this large leaves ω some six digits


def gram(Y: Floats, u: Floats) -> Floats:
    """YᵀUY, for weights of either sign."""
    return summed(lambda part: (Y[part].T * u[part]) @ Y[part], *Y.shape)


def whitener(Y: Floats, u: Floats) -> Floats:
    """L⁻ᵀ, where M = LLᵀ: the rows of Y·L⁻ᵀ have squared length ω. M has the precision of Y."""
    support = np.flatnonzero(u)

    def some(part: slice) -> Floats:
        rows = Y.take(support[part], axis=0)
        rows *= np.sqrt(u[support[part], None]).astype(Y.dtype)
        return rows.T @ rows  # which BLAS knows to be symmetric

    return inverse_root(summed(some, len(support), Y.shape[1]).astype(float)).T


def variances(Y: Floats, W: Floats, single: bool = False) -> Floats:
    """ω, from the whitener W."""
    kernel = partial(
        Kernel, np.zeros(len(W)), W.T.astype("f4" if single else "f8", "C"), W.shape[1]
    )
    parts = by_slices(lambda part: kernel()(Y[part].T)[0], *Y.shape)
    return np.concatenate(list(parts), dtype=float)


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


# It reached the tolerance; its steps stopped helping; or it used up its allowance of work.
Stop = Literal["converged", "stalled", "limit"]
Watcher = Callable[[float], None]  # hears now and then which δ has been reached


def unwatched(reached: float) -> None:
    pass


class Solution(NamedTuple):
    """The best weights that a solver found, also if it could not reach the tolerance."""

    weights: Floats
    stop: Stop
    iterations: int
