"""The paper's main experiment: the gap and the time of a sample's solution, by sampler and size."""

import math
import time

from mvce.base.options import Options, rows_in
from mvce.method.stages.score import score
from mvce.method.stages.select import select
from mvce.method.stages.solve import solve
from mvce.scan.state import ScanState
from mvce.study.plan import Cell, Plan, Record
from mvce.study.subjects import Subject


class Sampling:
    """The cells of one dataset. They share its scores, and each is charged their full time."""

    def __init__(self, subject: Subject, plan: Plan) -> None:
        self._scanner, self._plan = subject.scanner, plan
        self._scored: tuple[int, ScanState, float] | None = None
        rows = subject.dataset.rows
        self._largest = max(plan.sizes, key=lambda size: rows_in(size, rows))
        held = min(math.ceil(rows_in(self._largest, rows)), rows)
        self._scanner.budget.require_rows(held, f"A sample of {self._largest}", "--sizes")

    def cells(self) -> list[Cell]:
        """Seed by seed, so that one set of scores is held at a time."""
        plan = self._plan
        return [
            Cell(sampler, (size,), seed)
            for seed in plan.seed_range
            for sampler in plan.samplers
            if sampler != "top" or self._scores_seed(seed) == seed
            for size in plan.sizes
        ]

    def measure(self, cell: Cell) -> list[Record]:
        """Solve on a cell's sample alone, as the paper does."""
        size = cell.settings[0]
        options = self._plan.fit_options(sampler=cell.method, sample_size=size, seed=cell.seed)
        state, scoring = self._scores(self._scores_seed(cell.seed))
        return [{"size": str(size), **self._timed(state, scoring, options)}]

    def _timed(self, state: ScanState, scoring: float, options: Options) -> Record:
        began = time.perf_counter()
        sample = select(self._scanner, state, options)
        selected = time.perf_counter()
        solution = solve(sample.rows, options)
        seconds = {
            "score_seconds": 0.0 if options.sampler == "uniform" else scoring,
            "select_seconds": selected - began,
            "solve_seconds": time.perf_counter() - selected,
        }
        return {
            "sample_rows": len(sample.rows),
            "epsilon": sample.epsilon,
            "rank": solution.metric.rank,
            "g": solution.g,
            "seconds": sum(seconds.values()),
            **seconds,
        }

    def _scores_seed(self, seed: int) -> int:
        """Exact scores are the same under every seed."""
        return self._plan.seed_range[0] if self._plan.fit_options().scores == "exact" else seed

    def _scores(self, seed: int) -> tuple[ScanState, float]:
        if self._scored is None or self._scored[0] != seed:
            self._scored, began = None, time.perf_counter()
            options = self._plan.fit_options(sample_size=self._largest, seed=seed)
            self._scored = seed, score(self._scanner, options).state, time.perf_counter() - began
        return self._scored[1:]
