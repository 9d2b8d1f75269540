"""From weights on every row to weights on few, which prove nearly as much."""

import numpy as np

from mvce.base.arrays import Floats
from mvce.numerics.solvers.dual import spans, variances, whitener

_SHARES = 0.25 ** np.arange(1, 22)  # of the weight, to try to drop
_MOST_MOMENTS = 600  # beyond this, Carathéodory's reduction costs more than it is worth


def excess(Y: Floats, u: Floats) -> float:
    """The least δ for which u is δ-primal feasible."""
    return float(variances(Y, whitener(Y, u)).max() / Y.shape[1] - 1) if spans(Y, u) else np.inf


def thinned(Y: Floats, u: Floats, delta: float) -> Floats:
    """Weights on fewer rows that are δ-primal feasible, as u must be."""
    order = np.argsort(u, kind="stable")
    for count in dict.fromkeys(np.searchsorted(np.cumsum(u[order]), _SHARES).tolist()):
        trial = u.copy()
        trial[order[:count]] = 0
        trial /= trial.sum()
        if excess(Y, trial) <= delta:
            u = trial
            break
    moments = Y.shape[1] * (Y.shape[1] + 1) // 2 + 1
    if moments < np.count_nonzero(u) and moments <= _MOST_MOMENTS:
        trial = _caratheodory(Y, u, moments)
        if excess(Y, trial) <= delta:
            u = trial
    return u


def _caratheodory(Y: Floats, u: Floats, moments: int) -> Floats:
    """The same YᵀUY and Σu on at most `moments` rows. Each round drops half of some groups."""
    from scipy.optimize import nnls  # slow to import, and no other solver needs it

    W, upper, u = whitener(Y, u), np.triu_indices(Y.shape[1]), u.copy()
    while len(support := np.flatnonzero(u)) > moments:
        groups = np.array_split(support, min(2 * moments, len(support)))
        masses = np.array([u[group].sum() for group in groups])
        means = np.ones((moments, len(groups)))
        for k, group in enumerate(groups):
            Z = Y[group] @ W
            means[1:, k] = ((Z.T * (u[group] / masses[k])) @ Z)[upper]
        try:
            kept = nnls(means, means @ masses, maxiter=20 * moments)[0]
        except RuntimeError:  # it did not converge, and the weights so far are as good
            break
        if kept.all():
            break
        for group, factor in zip(groups, kept / masses, strict=True):
            u[group] *= factor
    weights: Floats = u / u.sum()
    return weights
