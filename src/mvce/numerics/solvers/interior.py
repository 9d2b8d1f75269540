"""A primal-dual interior-point method, for rows that all lie within a hair of the boundary.

There the problem is close to a linear program, as with unit vectors stored in float32, and methods
that guess the support need a step for each row that enters it. This one needs about twenty steps,
each with a factor of order d²/2, so it serves few columns only.
"""

import numpy as np
from scipy.linalg import lapack

from mvce.base.arrays import Floats
from mvce.numerics.solvers.dual import Solution, variances, whitener

WIDEST = 36  # columns; a step's cost grows with their sixth power
_STEPS = 60  # three times what it usually takes


def interior_point(Y: Floats, start: Floats, delta: float) -> Solution:
    """Follow ω(u) + s = d, u∘s = μ towards μ = 0, by Mehrotra's predictor and corrector.

    The weights are all positive, and δ-primal feasible if the method succeeds.
    """
    m, d = Y.shape
    upper = np.triu_indices(d)
    twice = np.where(upper[0] == upper[1], 1, np.sqrt(2))
    u = best = (start + 1 / m) / 2
    omega = variances(Y, whitener(Y, u))
    s, least = np.abs(d - omega) + np.abs(d - omega).mean(), np.inf
    for step in range(_STEPS):
        Z = Y @ whitener(Y, u)
        omega = np.einsum("ij,ij->i", Z, Z)
        if (reached := omega.max() * u.sum() / d - 1) < least:
            best, least = u, reached
        if reached <= delta:
            return Solution(best / best.sum(), "converged", step)
        # The Hessian is ΦΦᵀ, so (ΦΦᵀ + S/U)⁻¹ needs a factor of the order of Φ's width alone.
        theta, columns = u / s, np.ascontiguousarray(Z.T * (u / s) ** 0.25)
        Psi = columns[upper[0]] * columns[upper[1]] * twice[:, None]  # Φᵀ√Θ
        normal = Psi @ Psi.T
        normal.flat[:: len(normal) + 1] += 1
        factor, failed = lapack.dpotrf(normal)
        if failed:
            break
        target = np.zeros(m)
        for corrector in (False, True):
            wanted = (omega - d + target / u) * np.sqrt(theta)
            du = (wanted - lapack.dpotrs(factor, Psi @ wanted)[0] @ Psi) * np.sqrt(theta)
            ds = target / u - s - du / theta
            length = 1 / max(1, (-du / u).max() / 0.99, (-ds / s).max() / 0.99)
            if not corrector:
                mu, predicted = u @ s / m, (u + length * du) @ (s + length * ds) / m
                target = mu * (predicted / mu) ** 3 - du * ds
        u, s = u + length * du, s + length * ds
    return Solution(best / best.sum(), "stalled", step)
