"""The search for a design among all rows, from the continuous optimum that a fit gives."""

import math

import numpy as np

from mvce.arrays import Floats, Ints
from mvce.designs.exchange import PERFECT, completed, log_efficiency, searched
from mvce.linalg.frame import coordinates, reweighted
from mvce.linalg.metric import Metric
from mvce.options import Options
from mvce.pipeline.order import Fitted
from mvce.scan.farthest import Farthest
from mvce.scan.rows import Rows, first_copies, largest

_STEPS = 6400  # of the first search, over all its starts
_CROWDED = 1 - 1e-6
_SCANS = 3  # at most, for better rows than those that the fit held


def choose_runs(fitted: Fitted, runs: int, options: Options) -> tuple[Rows, Ints]:
    """The design's rows, and the runs at each."""
    _, proof, scanner = fitted
    optimum, support, centered = proof.final.metric, proof.final.support, options.centered
    if not optimum.rank:
        return support.rows[:1], np.array([runs])
    unit = optimum.scaled(optimum.rank**-0.5)
    size = min(max(2048, 2 * len(support.rows)), scanner.budget.rows // 4)
    rng = np.random.default_rng(options.seed)

    def lifted(rows: Rows) -> Floats:
        return coordinates(unit, rows.values, lift=not centered)

    pool = _joined(support.rows, _promising(fitted, size))
    weights = np.pad(support.weights, (0, len(pool) - len(support.rows)))
    counts = _best_of_starts(Y := lifted(pool), weights, runs, rng)
    reached = log_efficiency(Y, counts)
    for _ in range(_SCANS if len(pool) < fitted.result.rows else 0):
        if reached > -PERFECT:
            break
        # The rows that this design predicts worst are those that an exchange would bring in.
        chosen, counts = pool[counts > 0], counts[counts > 0]
        own = reweighted(unit, chosen.values, counts / runs, centered)
        found = scanner.run(Farthest(own, size, 0.0, single=True, distinct=True), "design")
        pool = _joined(chosen, Rows.union([found.kept, found.local_maxima, support.rows]))
        counts = np.pad(counts, (0, len(pool) - len(chosen)))
        counts = searched(Y := lifted(pool), counts, _steps(Y), rng)
        before, reached = reached, log_efficiency(Y, counts)
        if reached < before + 2e-4:
            break
    return pool[counts > 0], counts[counts > 0]


def _promising(fitted: Fitted, size: int) -> Rows:
    """The rows nearest to the boundary. If they all lie on it, as in a factorial, many more."""
    optimum, scanner = fitted.proof.final.metric, fitted.scanner
    held = [_farthest(optimum, rows, size) for rows in fitted.proof.state.held]
    rows = _farthest(optimum, Rows.union(held), size)
    if len(rows) < size or optimum.measure(rows.values)[0].min() < _CROWDED:
        return rows
    more = max(size, min(2**19 // scanner.budget.dims, scanner.budget.rows // 4))
    job = Farthest(optimum, more, _CROWDED, single=False, distinct=True)
    return scanner.run(job, "design").kept


def _best_of_starts(Y: Floats, weights: Floats, runs: int, rng: np.random.Generator) -> Ints:
    """Round the weights down and complete the design, then search. Later starts vary the first."""
    spare = runs - Y.shape[1]  # the other runs are left to `completed`, which makes the rank full
    floors: Ints = np.floor(weights * spare).astype(int)
    best, most = floors, -math.inf
    for start in range(max(1, min(_STEPS // _steps(Y), 2**22 // Y.size))):
        counts = floors.copy()
        if start:
            np.add.at(counts, rng.choice(len(Y), (spare - floors.sum()) // 2, p=weights), 1)
        order = rng.permutation(len(Y)) if start else np.arange(len(Y))  # it breaks the ties
        mixed = Y[order]
        counts[order] = searched(mixed, completed(mixed, counts[order], runs), _steps(Y), rng)
        if (reached := log_efficiency(Y, counts)) > most + 1e-9:
            best, most = counts, reached
        if most > -PERFECT:
            break
    return best


def _steps(Y: Floats) -> int:
    """Small models gain most from many starts, and large ones from a long search."""
    return min(max(400, 40 * int(Y.shape[1])), _STEPS)


def _farthest(metric: Metric, rows: Rows, count: int) -> Rows:
    return rows[largest(metric.measure(rows.values)[0], count)]


def _joined(first: Rows, others: Rows) -> Rows:
    """All of the first rows, then those of the others that are no copy of an earlier one."""
    rows = Rows.union([first, others])
    fresh = first_copies(rows.values, rows.values.sum(axis=1)) == np.arange(len(rows))
    fresh[: len(first)] = True
    return rows[fresh]
