"""Thousands of restarts of the exchange, for problems that are small enough to afford them.

Where runs are scarce, few starts lead to the best design, and the rounded weights are seldom one.
A restart moves a few runs of a good design at random, and climbs again: iterated local search.
Many designs climb side by side, as one step of one is too little work for NumPy.
"""

import math

import numpy as np

from mvce.base.arrays import Bools, Floats, Ints
from mvce.designs.exchange import PERFECT, Pool, best_so_far, log_efficiency

_WORK = 2**29  # rows weighed over all sweeps: a few seconds
_WIDE_GAP = 0.05  # below an efficiency of 1. A narrower gap, with less to gain, gets less work.
_SWEEPS_PER_BIT = 16  # of a design's description, so that a tiny problem ends early
_FEWEST_SWEEPS = 256  # fewer seldom catch up with the start from the rounded weights
_AMPLE_SWEEPS = 1024  # with as many, further tabu searches add nothing
_TOGETHER = 32  # designs, at most
_CELLS = 2**17  # designs × rows, which stay in cache
_MOVED = 3  # runs, at a restart
_SLACK = 0.005  # a design that is less efficient by this much is still gone on from
_RIDGE = 1e-2  # lets a singular design climb, and keeps single precision enough
_GAIN = 1.0001  # the least factor on det M for which a run moves


def best_design(pool: Pool, weights: Floats, runs: int, rng: np.random.Generator) -> Ints:
    """The best of some tabu searches from the optimal weights, and of the restarts."""
    for counts in best_so_far(pool, weights, runs, rng):
        if (sweeps := _sweeps(pool, counts)) >= _AMPLE_SWEEPS:
            break
    return counts if sweeps < _FEWEST_SWEEPS else _restarted(pool, counts, sweeps, rng)


def _sweeps(pool: Pool, counts: Ints) -> int:
    """How many are worth making to better a design. In each, every run may move once."""
    (n, p), runs = pool.Y.shape, int((counts - pool.least).sum())
    afforded = min(_WORK / (runs * (n + p * p)), _SWEEPS_PER_BIT * runs * math.log2(n))
    return int(afforded * min(-log_efficiency(pool.Y, counts) / _WIDE_GAP, 1))


def _restarted(pool: Pool, counts: Ints, sweeps: int, rng: np.random.Generator) -> Ints:
    n, runs = len(counts), int((counts - pool.least).sum())
    reached = log_efficiency(pool.Y, counts)
    together = max(1, min(_TOGETHER, _CELLS // n, sweeps // 32))
    designs = _Designs(pool, counts, together)
    designs.move(np.arange(1, together), runs, rng)  # all but the first set out at random
    kept, levels = designs.rows.copy(), np.full(together, -np.inf)
    for _ in range(sweeps // together):
        settled = np.flatnonzero(~designs.sweep())
        if not len(settled):
            continue
        found = designs.log_efficiencies(settled)
        if found.max() > reached + 1e-9:
            best = designs.rows[settled[found.argmax()]]
            counts, reached = pool.least + np.bincount(best, minlength=n), float(found.max())
            if reached > -PERFECT:
                break
        good = found >= levels[settled] - _SLACK
        kept[settled[good]], levels[settled[good]] = designs.rows[settled[good]], found[good]
        designs.rows[settled] = rng.permuted(kept[settled], axis=1)
        designs.move(settled, min(_MOVED, runs), rng)
    return counts


class _Designs:
    """Several designs, each as the rows of its runs that are free to move."""

    def __init__(self, pool: Pool, counts: Ints, together: int) -> None:
        self.Y, self.room, self.runs = pool.Y, pool.most - pool.least, int(counts.sum())
        self.rows = np.tile(np.repeat(np.arange(len(counts)), counts - pool.least), (together, 1))
        self._fixed = (pool.Y.T * pool.least) @ pool.Y
        self._columns = np.ascontiguousarray(pool.Y.T, np.float32)

    def log_efficiencies(self, which: Ints) -> Floats:
        log_dets = np.linalg.slogdet(self._information(self.rows[which]) / self.runs)[1]
        logs: Floats = log_dets / self.Y.shape[1]
        return logs

    def move(self, which: Ints, runs: int, rng: np.random.Generator) -> None:
        """Put the last runs, which a sweep comes to last, at random rows that have room."""
        for run in range(-runs, 0):
            rows = rng.integers(len(self.Y), size=len(which))
            free = (self.rows[which] == rows[:, None]).sum(axis=1) < self.room[rows]
            self.rows[which[free], run] = rows[free]

    def sweep(self) -> Bools:
        """Move each run in turn to its best row, as Cook and Nachtsheim do. Which designs moved?

        That multiplies det M by (1 − ωᵢ)(1 + ωⱼ) + (yᵢᵀM⁻¹yⱼ)², for ω = yᵀM⁻¹y.
        """
        Y, each = self.Y, np.arange(len(self.rows))
        inverse = np.linalg.inv(self._information(self.rows) + _RIDGE * np.eye(Y.shape[1]))
        omega = np.array(
            [self._squares(root.T).sum(axis=0) for root in np.linalg.cholesky(inverse)]
        )
        taken = np.array([np.bincount(rows, minlength=len(Y)) for rows in self.rows])
        room = (self.room - taken).astype(np.int32)
        moved = np.zeros(len(each), bool)
        for run in self.rows.T:
            u = _applied(inverse, Y[run])
            rest = 1 - _dots(u, Y[run])
            ratio = self._squares(u)
            ratio += rest[:, None].astype(np.float32) * omega
            ratio[room == 0] = -np.inf
            best = ratio.argmax(axis=1)
            if not len(at := np.flatnonzero(ratio[each, best] + rest > _GAIN)):
                continue
            room[at, run[at]] += 1
            room[at, best[at]] -= 1
            run[at], moved[at], y = best[at], True, Y[best[at]]
            # The new row comes in, which takes vvᵀ from M⁻¹. The old one goes, which adds wwᵀ.
            v = _applied(inverse[at], y)
            root = np.sqrt(1 + _dots(v, y))
            v, shared = v / root[:, None], _dots(u[at], y) / root
            w = (u[at] - v * shared[:, None]) / np.sqrt(rest[at] + shared**2)[:, None]
            inverse[at] += w[:, :, None] * w[:, None] - v[:, :, None] * v[:, None]
            omega[at] += self._squares(w) - self._squares(v)
        return moved

    def _information(self, rows: Ints) -> Floats:
        chosen = self.Y[rows]
        information: Floats = self._fixed + chosen.transpose(0, 2, 1) @ chosen
        return information

    def _squares(self, vectors: Floats) -> Floats:
        """(vᵀy)² for each vector and each row."""
        products: Floats = vectors.astype(np.float32) @ self._columns
        products *= products
        return products


def _applied(matrices: Floats, vectors: Floats) -> Floats:
    products: Floats = (matrices @ vectors[:, :, None])[:, :, 0]
    return products


def _dots(these: Floats, those: Floats) -> Floats:
    dots: Floats = np.einsum("ij,ij->i", these, those)
    return dots
