"""The paper's second experiment: the time to reach δ, against Fixed Point on all rows."""

import math
import time
from dataclasses import replace

import numpy as np

from mvce.base.errors import InputError
from mvce.method.leverage.draw import Draw
from mvce.numerics.linalg.frame import coordinates, frame
from mvce.numerics.solvers.dual import whitener
from mvce.numerics.solvers.fixed_point import iterates
from mvce.study.plan import Cell, Plan, Record
from mvce.study.sampling import Sampling
from mvce.study.subjects import Subject

_SAMPLE = "10%"


class Race:
    """The cells of one dataset: the paper's method, the default fit, and Fixed Point."""

    def __init__(self, subject: Subject, plan: Plan) -> None:
        self._subject, self._plan = subject, plan
        rows = subject.dataset.rows
        subject.scanner.budget.require_rows(rows, "Fixed Point on all rows", "the data")

    def cells(self) -> list[Cell]:
        """One run of Fixed Point passes every δ on its way, so it is one cell."""
        plan, cells = self._plan, []
        deltas = sorted(plan.deltas)
        for seed in plan.seed_range:
            cells += [Cell(ours, (each,), seed) for ours in ("paper", "mvce") for each in deltas]
            cells.append(Cell("fixed-point", (*deltas, plan.limit), seed))
        return cells

    def measure(self, cell: Cell) -> list[Record]:
        if cell.method == "fixed-point":
            return self._fixed_point(cell.seed)
        plan, delta = self._plan, cell.settings[0]
        if cell.method == "mvce":
            found = self._subject.fit(plan.plain_options(tol=delta, seed=cell.seed))
        else:
            options = {**plan.options, "solver": plan.fit_options().solver, "tol": delta}
            sampling = Sampling(self._subject, replace(plan, sizes=[_SAMPLE], options=options))
            (found,) = sampling.measure(Cell("top", (_SAMPLE,), cell.seed))
        kept = {name: found[name] for name in ("rank", "g", "seconds")}
        return [{"delta": delta, "finished": found.get("optimal", True), **kept}]

    def _fixed_point(self, seed: int) -> list[Record]:
        """The published iteration, with no rows eliminated, until its last iterate is δ-feasible.

        Its clock starts when all rows are in memory.
        """
        scanner, centered = self._subject.scanner, self._plan.fit_options().centered
        values = scanner.run(Draw(None, scanner.dataset.rows, seed), "load").rows.values
        basis = frame(values, centered)
        if not basis.rank:
            raise InputError(f"The rows of {scanner.dataset.label} are one point. Study others.")
        Y = coordinates(basis, values, lift=not centered)
        (m, d), pending, records = Y.shape, sorted(self._plan.deltas), []
        began = time.perf_counter()
        for u, omega in iterates(Y, np.full(m, 1 / m), 0, np.random.default_rng(seed)):
            seconds, reached = time.perf_counter() - began, float(omega.max()) / d - 1
            while pending and (reached <= pending[-1] or seconds > self._plan.limit):
                delta, log_det = pending.pop(), -2 * math.fsum(np.log(whitener(Y, u).diagonal()))
                found = {"rank": basis.rank, "g": 2 * basis.log_scale + log_det}
                records.append(
                    {"delta": delta, "finished": reached <= delta, "seconds": seconds, **found}
                )
            if not pending:
                break
        return records
