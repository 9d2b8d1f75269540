"""First weights for Wolfe-Atwood."""

import numpy as np

from mvce.base.arrays import Floats
from mvce.numerics.solvers.dual import spans


def kumar_yildirim(Y: Floats) -> Floats:
    """Equal weights on d rows, each the farthest along a direction that those before it miss."""
    m, d = Y.shape
    u, projector = np.zeros(m), np.eye(d)
    for _ in range(d):
        direction = projector[projector.diagonal().argmax()]
        farthest = np.abs(Y.dot(direction)).argmax()
        u[farthest] += 1 / d
        residual = projector.dot(Y[farthest])
        if length := residual.dot(residual):
            projector -= np.multiply.outer(residual, residual / length)
    return u


def khachiyan(Y: Floats) -> Floats:
    """Equal weights on all rows."""
    return np.full(len(Y), 1 / len(Y))


STARTS = {"kumar-yildirim": kumar_yildirim, "khachiyan": khachiyan}


def first_weights(Y: Floats, warm: Floats | None, name: str) -> Floats:
    """The warm start, mixed with the named one if it does not span the rows."""
    if warm is not None and spans(Y, warm):
        return warm
    cold = STARTS[name](Y)
    return cold if warm is None else (warm + cold) / 2
