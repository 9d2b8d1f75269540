"""How far a ball reaches under an affine map: bounds on the maximum of |Ay + b| over |y| ≤ ρ.

That is a trust-region problem, and every value of its dual is a valid bound. For any μ above the
largest eigenvalue of AᵀA, the square is at most μρ² + |b|² + gᵀ(μ − AᵀA)⁻¹g, where g = Aᵀb.
"""

import numpy as np

from mvce.base.arrays import Floats

_LEVELS = 64  # distinct radii that get a bound of their own; others take the next one up
_MULTIPLIERS = 1 + np.geomspace(1e-6, 1e6, 193)


class RadiusBound:
    """The map y ↦ Ay + b."""

    def __init__(self, A: Floats, b: Floats) -> None:
        gram, self._shift = A.T @ A, float(b @ b)
        self._finite = bool(np.isfinite(gram).all() and np.isfinite(self._shift))
        self._top = 0.0
        if self._finite and gram.any():
            eigenvalues, self._vectors = np.linalg.eigh(gram)
            self._top = eigenvalues[-1] * (1 + 1e-12)
            self._mu = self._top * _MULTIPLIERS
            self._resolvent = 1 / (self._mu[:, None] - eigenvalues)
            self._g = b @ A @ self._vectors

    def of_balls(self, radii: Floats) -> Floats:
        """A tight bound for each radius."""
        triangle = np.sqrt(self._top) * radii + np.sqrt(self._shift)
        bounds: Floats = np.where(self._finite & np.isfinite(radii), triangle, np.inf)
        if not self._top:
            return bounds
        levels = np.unique(radii)
        levels = levels[::-1][:: -(-len(levels) // _LEVELS)][::-1]
        squares = np.outer(levels**2, self._mu) + self._resolvent @ self._g**2
        dual = np.sqrt(squares.min(axis=1) + self._shift) * (1 + 1e-9)
        np.minimum(bounds, dual[np.searchsorted(levels, radii)], out=bounds)
        return bounds

    def of_cut_ball(self, radius: float, G: Floats, h: Floats) -> float:
        """A bound over the part of one ball with Gy ≤ h, for unit rows of G.

        Any λ ≥ 0 gives one, with g − Gᵀλ/2 for g and λᵀh added, so a rough search is enough.
        """
        cuts = h < radius
        if not (self._top and cuts.any()):
            return np.inf
        from scipy.optimize import minimize

        G, h = G[cuts] @ self._vectors, h[cuts] + 1e-9 * radius

        def dual(lam: Floats) -> tuple[float, Floats]:
            g = self._g - lam @ G / 2
            squares = self._mu * radius**2 + self._resolvent @ g**2
            best = squares.argmin()
            return squares[best] + lam @ h, h - G @ (self._resolvent[best] * g)

        bounds, settings = [(0, None)] * len(h), {"maxiter": 60}
        lam = minimize(dual, np.zeros(len(h)), jac=True, bounds=bounds, options=settings).x
        square = dual(np.maximum(lam, 0))[0] + self._shift
        return float(np.sqrt(max(square, 0) + 1e-9 * (self._shift + np.abs(lam) @ np.abs(h))))
