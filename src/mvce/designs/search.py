"""The search for a design among all rows, from the continuous optimum that a fit gives."""

import numpy as np

from mvce.base.arrays import Floats, Ints, largest
from mvce.base.errors import InputError
from mvce.base.options import Options
from mvce.designs.copies import Copies, place_among_equals
from mvce.designs.exchange import PERFECT, Pool, log_efficiency, searched
from mvce.designs.request import Request
from mvce.designs.restarts import best_design
from mvce.numerics.linalg.frame import coordinates, reweighted
from mvce.numerics.linalg.metric import Metric
from mvce.pipeline.chain import Fitted
from mvce.scan.farthest import Farthest
from mvce.scan.rows import Rows, first_copies
from mvce.scan.scanner import Scanner
from mvce.scan.state import Weighted
from mvce.views.words import count

_POOL = 2048  # rows among which to exchange, at least
_CROWDED_CELLS = 2**19  # values in the pool, where too many rows tie to choose by distance
_CROWDED = 1 - 1e-6
_SCANS = 3  # at most, for better rows than those that the fit held
_WORTHWHILE = 2e-4  # the least gain in efficiency for which another scan is made
_SPANNED = 1e-3  # the runs made hold a direction if they reach this far in it, in deviations


class Search:
    """Chooses the new runs. The fit is of the candidates and the runs made together."""

    def __init__(
        self, fitted: Fitted, candidates: Scanner, made: Rows, request: Request, options: Options
    ) -> None:
        self.fitted, self.scanner, self.made, self.options = fitted, candidates, made, options
        self.runs, self.distinct = request.runs, request.distinct
        self.optimum, self.support = fitted.proof.final.metric, fitted.proof.final.support
        self.unit = self.optimum.scaled(max(self.optimum.rank, 1) ** -0.5)
        self.parameters = self.optimum.rank + (not options.centered)
        self.rows = fitted.result.rows - len(made)  # the complete candidates

    def run(self) -> tuple[Ints, Weighted]:
        """The ids of the new runs, and the whole design as weights."""
        self._require_enough()
        runs, size = self.runs + len(self.made), self._pool_size()
        rng = np.random.default_rng(self.options.seed)
        ours = self.support.rows.ids < self.scanner.dataset.rows
        support = self.support.rows[ours]
        rows = _joined(support, self._promising(size))
        pool = self._pool(rows)
        weights = np.pad(self.support.weights[ours], (0, len(pool.Y) - len(support)))
        if (free := int((pool.most - pool.least).sum())) < self.runs:
            raise self._too_few(free)
        counts = best_design(pool, weights, runs, rng)
        reached = log_efficiency(pool.Y, counts)
        for _ in range(_SCANS if len(rows) < self.rows else 0):
            if reached > -PERFECT:
                break
            # The rows that this design predicts worst are those that an exchange would bring in.
            whole, new = self._weighted(rows, counts), counts[: len(rows)]
            own = reweighted(self.unit, whole.rows.values, whole.weights, self.options.centered)
            found = self.scanner.run(Farthest(own, size, 0.0, single=True, distinct=True), "design")
            rows = _joined(rows[new > 0], Rows.union([found.kept, found.local_maxima, support]))
            pool = self._pool(rows)
            counts = pool.least.copy()
            counts[: np.count_nonzero(new)] = new[new > 0]
            counts = searched(pool, counts, rng)
            before, reached = reached, log_efficiency(pool.Y, counts)
            if reached < before + _WORTHWHILE:
                break
        new = counts[: len(rows)]
        return np.sort(self._ids(rows[new > 0], new[new > 0])), self._weighted(rows, counts)

    def _require_enough(self) -> None:
        label = self.scanner.dataset.label
        if not self.rows:
            raise InputError(
                f"{label} has no complete row. Leave out the columns that lack values."
            )
        if not self.parameters:
            raise InputError(f"Every row of {label} is zero, so no model can be estimated.")
        if self.distinct and self.runs > self.rows:
            raise self._too_few(self.rows)
        reach = np.linalg.svd(self._lifted(self.made), compute_uv=False)
        needed = self.parameters - np.count_nonzero(reach > _SPANNED)
        if self.runs < needed:
            made = f" and the {len(self.made):,} already made" if len(self.made) else ""
            raise InputError(
                f"A model of {self.parameters:,} parameters cannot be estimated from "
                f"{count(self.runs, 'run')}{made}. Raise --runs to {needed:,} or more, or choose "
                "a simpler --model or fewer --columns."
            )

    def _too_few(self, free: int) -> InputError:
        return InputError(
            f"{self.scanner.dataset.label} has too few candidates for {self.runs:,} distinct runs: "
            f"{free:,} can be chosen. Lower --runs, or drop --distinct."
        )

    def _pool_size(self) -> int:
        budget = self.scanner.budget
        size = min(max(_POOL, 2 * len(self.support.rows)), budget.rows // 4)
        if not self.distinct:
            return size
        needed = min(2 * self.runs + len(self.made), self.rows)
        budget.require_rows(2 * needed, f"A design of {self.runs:,} distinct runs", "--runs")
        return max(size, needed)

    def _promising(self, size: int) -> Rows:
        """The rows nearest to the boundary. If they all lie on it, as in a factorial, many more."""

        def scanned(size: int, floor: float) -> Rows:
            job = Farthest(self.optimum, size, floor, single=False, distinct=True)
            return self.scanner.run(job, "design").kept

        if self.distinct or len(self.made):  # the fit held too few rows, or not only candidates
            rows = scanned(size, 0.0)
        else:
            held = [_farthest(self.optimum, rows, size) for rows in self.fitted.proof.state.held]
            rows = _farthest(self.optimum, Rows.union(held), size)
        if len(rows) < size or self.optimum.measure(rows.values)[0].min() < _CROWDED:
            return rows
        budget = self.scanner.budget
        return scanned(max(size, min(_CROWDED_CELLS // budget.dims, budget.rows // 4)), _CROWDED)

    def _pool(self, rows: Rows) -> Pool:
        """Some candidates, then the runs made."""
        most, once = np.full(len(rows), self.runs), np.ones(len(self.made), int)
        if self.distinct:
            copies = self.scanner.run(Copies(rows.values, np.zeros(len(rows), int)), "design")
            most = np.maximum(copies.counts - self._made_at(rows), 0)
        Y = self._lifted(Rows.join([rows, self.made]))
        return Pool(Y, np.r_[np.zeros_like(most), once], np.r_[most, once])

    def _ids(self, rows: Rows, counts: Ints) -> Ints:
        """A row for each run. A distinct run takes the first copy that no run made has taken."""
        if not self.distinct:
            return np.repeat(rows.ids, counts)
        taken = self._made_at(rows)
        found = self.scanner.run(Copies(rows.values, taken + counts), "design")
        return found.ids[place_among_equals(found.points) >= taken[found.points]]

    def _made_at(self, rows: Rows) -> Ints:
        _, points = Copies(rows.values, np.zeros(len(rows), int)).match(self.made.values.T)
        return np.bincount(points, minlength=len(rows))

    def _lifted(self, rows: Rows) -> Floats:
        return coordinates(self.unit, rows.values, lift=not self.options.centered)

    def _weighted(self, rows: Rows, counts: Ints) -> Weighted:
        used = counts > 0
        return Weighted(Rows.join([rows, self.made])[used], counts[used] / counts.sum())


def _farthest(metric: Metric, rows: Rows, count: int) -> Rows:
    return rows[largest(metric.measure(rows.values)[0], count)]


def _joined(first: Rows, others: Rows) -> Rows:
    """All of the first rows, then those of the others that are no copy of an earlier one."""
    rows = Rows.union([first, others])
    values = rows.values + 0.0  # which makes the two zeros one
    fresh = first_copies(values, values.sum(axis=1)) == np.arange(len(rows))
    fresh[: len(first)] = True
    return rows[fresh]
