"""Exact D-optimal designs among rows in memory: N runs that maximise det M, for M = Σ yyᵀ.

A design is a count of runs for each row of Y. Its rows have unit second moments under the optimal
weights, so that det(M/N)^(1/p) is the design's efficiency, with p parameters.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mvce.base.arrays import Floats, Ints, largest
from mvce.numerics.linalg.frame import inverse_root

_LEAVING, _ENTERING = 64, 128  # a step weighs every swap among this many runs and rows
_RIDGE = 1e-6
_REFRESH = 64  # steps between recomputing what the rank-one updates keep
_STEPS = 6400  # of the search, over all its starts
PERFECT = 1e-7  # no search goes on within this of an efficiency of 1


class Pool(NamedTuple):
    """Rows to choose among, with the fewest and the most runs that each may have."""

    Y: Floats
    least: Ints
    most: Ints

    def taken(self, places: Ints) -> "Pool":
        return Pool(self.Y[places], self.least[places], self.most[places])


class _Information:
    """M⁻¹, and each row's variance ω = yᵀM⁻¹y, kept current as runs come and go."""

    def __init__(self, Y: Floats, counts: Ints, ridge: float = 0.0) -> None:
        self.Y, self.counts = Y, counts.copy()
        used = np.flatnonzero(counts)
        root = inverse_root((Y[used].T * counts[used]) @ Y[used] + ridge * np.eye(Y.shape[1]))
        self.inverse = root.T @ root
        self.omega = np.square(Y @ root.T).sum(axis=1)
        self.log_det = -2 * float(np.log(root.diagonal()).sum())

    def change(self, row: int, runs: int) -> None:
        v = self.inverse @ self.Y[row]
        ratio = 1 + runs * float(v @ self.Y[row])
        self.inverse -= np.outer(v, v * (runs / ratio))
        self.omega -= np.square(self.Y @ v) * (runs / ratio)
        self.log_det += np.log(ratio)
        self.counts[row] += runs


def log_efficiency(Y: Floats, counts: Ints) -> float:
    """The log of a design's efficiency, but for the fit's gap and rounding."""
    return float(_Information(Y, counts).log_det / Y.shape[1] - np.log(counts.sum()))


def best_so_far(pool: Pool, weights: Floats, runs: int, rng: np.random.Generator) -> Iterator[Ints]:
    """Round the weights down and complete the design, then search. Later starts vary the first."""
    Y = pool.Y
    spare = max(runs - int(pool.least.sum()) - Y.shape[1], 0)  # `completed` makes the rank full
    floors: Ints = np.minimum(pool.least + np.floor(weights * spare).astype(int), pool.most)
    best, most = floors, -np.inf
    for start in range(max(1, min(_STEPS // _steps(Y), 2**22 // Y.size))):
        counts = floors.copy()
        if start and weights.any():  # the runs made may hold all of the weight
            drawn = (spare - (floors - pool.least).sum()) // 2
            np.add.at(counts, rng.choice(len(Y), drawn, p=weights / weights.sum()), 1)
        order = rng.permutation(len(Y)) if start else np.arange(len(Y))  # it breaks the ties
        mixed = pool.taken(order)
        counts = np.minimum(counts, pool.most)
        counts[order] = searched(mixed, completed(mixed, counts[order], runs), rng)
        if (reached := log_efficiency(Y, counts)) > most + 1e-9:
            best, most = counts, reached
        yield best
        if most > -PERFECT:
            break


def _steps(Y: Floats) -> int:
    """Small models gain most from many starts, and large ones from a long search."""
    return min(max(400, 40 * int(Y.shape[1])), _STEPS)


def completed(pool: Pool, counts: Ints, runs: int) -> Ints:
    """A design brought up to its size, each new run at the row of greatest variance.

    Under a small ridge that is a row in a direction that the design lacks, while there is one.
    """
    state = _Information(pool.Y, counts, _RIDGE)
    state.omega[counts >= pool.most] = -np.inf
    for _ in range(runs - int(counts.sum())):
        state.change(row := int(state.omega.argmax()), 1)
        if state.counts[row] == pool.most[row]:
            state.omega[row] = -np.inf
    return state.counts


def searched(pool: Pool, counts: Ints, rng: np.random.Generator) -> Ints:
    """The best design met in a tabu search over Fedorov's exchanges, from one of full rank.

    Each step makes the best swap of a run for a row, even if it loses, but does not soon undo an
    earlier one. That leaves the local optima at which plain exchange stops. It always climbs to
    the first of those, and then goes on for a number of steps that grows with the model.
    """
    Y, p, runs = pool.Y, pool.Y.shape[1], int(counts.sum())
    perfect = p * (np.log(runs) - PERFECT)
    state = _Information(Y, counts)
    best, most = counts, state.log_det
    may_leave, may_enter = np.zeros((2, len(Y)), int)  # from which step
    tenure = max(2, min(int(np.count_nonzero(counts)) // 8, 8))
    step, steps, climbing = 0, _steps(Y), True
    while most < perfect and (climbing or step < steps):
        step += 1
        if step % _REFRESH == 0:
            state = _Information(Y, state.counts)
        leaving = np.flatnonzero((state.counts > pool.least) & (may_leave <= step))
        entering = np.flatnonzero((state.counts < pool.most) & (may_enter <= step))
        swap = _best_swap(state, leaving, entering)
        if swap is not None:
            state.change(swap[1], 1)
            state.change(swap[0], -1)
        if state.log_det > most + 1e-9:
            best, most = state.counts.copy(), state.log_det
        else:
            climbing = False
        if swap is not None and not climbing:
            may_leave[swap[1]] = step + 1 + rng.integers(1, tenure + 1)
            may_enter[swap[0]] = step + 1 + rng.integers(1, 2 * tenure + 1)
    return best


def _best_swap(state: _Information, leaving: Ints, entering: Ints) -> tuple[int, int] | None:
    """Swapping run i for row j multiplies det M by (1 − ωᵢ)(1 + ωⱼ) + (yᵢᵀM⁻¹yⱼ)²."""
    Y, omega = state.Y, state.omega
    leaving = leaving[largest(-omega[leaving], _LEAVING)]
    entering = entering[largest(omega[entering], _ENTERING)]
    if not len(leaving) or not len(entering):
        return None
    ratio = Y[leaving] @ state.inverse @ Y[entering].T
    ratio *= ratio
    ratio += np.multiply.outer(1 - omega[leaving], 1 + omega[entering])
    twin = np.minimum(np.searchsorted(entering, leaving), len(entering) - 1)
    same = np.flatnonzero(entering[twin] == leaving)
    ratio[same, twin[same]] = 0
    i, j = np.unravel_index(ratio.argmax(), ratio.shape)
    return (int(leaving[i]), int(entering[j])) if ratio[i, j] > 0.1 else None  # far from singular
