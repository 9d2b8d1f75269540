"""Newton's step: maximise gᵀp − pᵀHp/2 subject to u + p ≥ 0, where H = (ZZᵀ)∘(ZZᵀ) + λI.

Small problems are solved exactly. Large ones use conjugate gradients in single precision, which
the next step's exact gradient corrects, and need not form H.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from mvce.base.arrays import Bools, Floats
from mvce.base.threads import by_slices
from mvce.numerics.solvers.dual import gram

DIRECT = 400  # rows, up to which H is factored
_FORMED = 4000  # rows, up to which H may be formed, if products with it are then cheaper
_CG_STEPS = 60  # past these, single precision gains no more
_ACTIVE_SET_ROUNDS = 100  # each gains, so stopping early only shortens the step

Product = Callable[[Floats], Floats]
LinearSolve = Callable[[Floats, Bools], Floats]  # H[free, free]⁻¹·residual[free], and 0 elsewhere


def newton_step(Z: Floats, gradient: Floats, u: Floats, damping: float, reached: float) -> Floats:
    """The step for whitened rows Z. `reached` is the current δ, which sets the accuracy."""
    m, d = Z.shape
    Z, g = Z / np.sqrt(d), gradient / d**2  # so that H has a diagonal of about 1
    if m <= DIRECT:
        product, solve = _factored(Z, max(damping, 1e-12))
        p, settled = _pivot(product, solve, g, u, rounds=8)
        return p if settled else _active_set(product, solve, g, u)
    product = _product(Z.astype(np.float32), max(damping, 1e-7))
    accuracy = min(0.1, max(reached**0.5, 1e-3)) * float(np.linalg.norm(g))
    return _pivot(product, _conjugate_gradients(product, accuracy), g, u, rounds=6)[0]


def _pivot(
    product: Product, solve: LinearSolve, g: Floats, u: Floats, rounds: int
) -> tuple[Floats, bool]:
    """Guess which weights end at zero, solve for the others, and correct the whole guess.

    This takes few rounds, but may not settle when H is nearly singular.
    """
    p, free, residual = np.zeros(len(g)), np.ones(len(g), bool), g
    for attempt in range(rounds):
        p += solve(residual, free)
        negative = u + p < 0
        if not negative.any() and attempt == 0:
            return p, True
        p[negative] = -u[negative]
        residual = g - product(p)
        wanted = ~free & (residual > 0)
        if not (negative.any() or wanted.any()):
            return p, True
        free = (free & ~negative) | (wanted & (attempt < rounds // 2))
    return p, False


def _active_set(product: Product, solve: LinearSolve, g: Floats, u: Floats) -> Floats:
    """Lawson and Hanson's method: one weight enters or leaves a round, and every round gains."""
    p, free, residual = np.zeros(len(g)), u > 0, g
    for _ in range(_ACTIVE_SET_ROUNDS):
        move = solve(residual, free)
        blocked = np.flatnonzero(u + p + move < 0)
        if len(blocked):
            room = np.maximum(u + p, 0)[blocked] / -move[blocked]
            p += room.min() * move
            leaving = blocked[room.argmin()]
            p[leaving], free[leaving] = -u[leaving], False
        else:
            p += move
        residual = g - product(p)
        if not len(blocked):
            entering = np.where(free, 0, residual).argmax()
            if free[entering] or residual[entering] <= 1e-6 * np.abs(g).max():
                break
            free[entering] = True
    return p


def _factored(Z: Floats, damping: float) -> tuple[Product, LinearSolve]:
    H = np.square(Z @ Z.T)
    H.flat[:: len(H) + 1] += damping

    def solve(residual: Floats, free: Bools) -> Floats:
        x = np.zeros(len(H))
        if free.any():
            _, solution, failed = lapack.dposv(H[free][:, free].T, residual[free], overwrite_a=1)
            x[free] = 0 if failed else solution
        return x

    return H.__matmul__, solve


def _product(Z: Floats, damping: float) -> Product:
    """p ↦ Hp, whose entries are zᵢᵀ(ZᵀPZ)zᵢ."""
    m, d = Z.shape
    H = None
    if m <= min(_FORMED, max(0.15 * d * d, 2 * DIRECT)):
        H = Z @ Z.T
        H *= H

    def implicit(p: Floats) -> Floats:
        P = gram(Z, p)
        parts = by_slices(lambda part: np.einsum("ij,ij->i", Z[part] @ P, Z[part]), m, d)
        return np.concatenate(list(parts))

    def product(p: Floats) -> Floats:
        scale = np.abs(p).max() or 1.0
        single = (p / scale).astype(np.float32)
        result: Floats = (implicit(single) if H is None else H @ single) * scale + damping * p
        return result

    return product


def _conjugate_gradients(product: Product, accuracy: float) -> LinearSolve:
    def solve(residual: Floats, free: Bools) -> Floats:
        r = residual * free
        x, direction, square = np.zeros(len(r)), r.copy(), float(r @ r)
        for _ in range(_CG_STEPS):
            if square <= accuracy**2:
                break
            image = product(direction) * free
            if (curvature := float(direction @ image)) <= 0:
                break
            x += square / curvature * direction
            r -= square / curvature * image
            before, square = square, float(r @ r)
            direction = r + square / before * direction
        return x

    return solve
