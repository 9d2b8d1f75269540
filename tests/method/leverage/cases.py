"""Data on which estimators and samplers tend to fail, and brute force to hold them against."""

import numpy as np

from mvce.api.synthetic import draw
from mvce.base.threads import serial_blas


def family(name, rows, dims, seed=0):
    return draw(name, rows, dims, np.random.default_rng(seed))


def awkward(rows):
    """Arrays by name, each with a well-scaled one that has the same leverage and a free centre."""
    rng = np.random.default_rng(1)
    X = rng.standard_normal((rows, 4))
    holes = np.where(rng.random(X.shape) < 0.05, np.nan, X)
    holes[3, 1] = np.inf
    rare = np.column_stack([X, np.arange(rows) == rows - 7])
    ordered = np.column_stack([X[np.argsort(X[:, 0])], np.arange(rows) > 0.4 * rows])
    grid = rng.integers(0, 3, X.shape).astype(float)
    return {
        "flat": (np.column_stack([X[:, :2], X[:, 0] - 2 * X[:, 1], X[:, 2:]]), X),
        "constant column": (np.column_stack([np.full(rows, 7.0), X, np.zeros(rows)]), X),
        "one point": (np.full((rows, 3), 2.5), np.empty((rows, 0))),
        "offset": (X + 1e6, X + 1e6 - 1e6),
        "scales": (X * [1e-100, 1, 1e100, 1e5], X),
        "incomplete": (holes, holes),
        "rare direction": (rare, rare),
        "sorted": (ordered, ordered),
        "grid": (grid, grid),
        "one column": (X[:, :1], X[:, :1]),
        "few rows": (X[:3], X[:3, :2]),
    }


def lift(X, centered):
    return X if centered else np.column_stack([X, np.ones(len(X))])


@serial_blas()
def hat(X, centered=False):
    """The diagonal of the hat matrix of full-rank data, with NaN for incomplete rows."""
    complete = np.isfinite(X).all(axis=1)
    scores = np.full(len(X), np.nan)
    scores[complete] = np.square(np.linalg.qr(lift(X[complete], centered))[0]).sum(axis=1)
    return scores
