"""Design: the N rows at which to run an experiment, so as to learn most of a linear model."""

import json
import math
import os
from dataclasses import dataclass, fields
from numbers import Integral
from typing import Any, TypedDict

import numpy as np

from mvce.arrays import Floats, Ints
from mvce.errors import InputError
from mvce.fitting import Fitted, run_stages
from mvce.jobs.exchange import PERFECT, completed, log_efficiency, searched
from mvce.jobs.tables import beside, places, sources_in, table_target, table_writer
from mvce.options import Options
from mvce.scan.farthest import Farthest
from mvce.scan.frame import coordinates, reweighted
from mvce.scan.metric import Metric
from mvce.scan.rows import Rows, first_copies, largest
from mvce.scan.scanner import Progress
from mvce.scan.threads import serial_blas
from mvce.sources import fetch_rows
from mvce.stages.evidence import Weighted
from mvce.stages.solve import duality_gap
from mvce.stages.trim.mask import Masked

FORMAT = 1
MOST_RUNS = 1_000_000
_STEPS = 6400  # of the first search, over all its starts
_CROWDED = 1 - 1e-6
_SCANS = 3  # at most, for better rows than those that the fit held


class Run(TypedDict):
    """A row at which to run. It may come several times."""

    file: str | None
    row: int


@dataclass(frozen=True, kw_only=True, repr=False)
class Design:
    """An exact design. The fields are those of its JSON: see docs/design.md."""

    format: int
    runs: list[Run]
    efficiency: float  # a proven lower bound on the D-efficiency, against the continuous optimum
    parameters: int  # the rank of the model, with its intercept
    columns: list[str]
    centered: bool  # whether the model has no intercept
    rows: int  # the candidates
    rows_skipped: int
    rows_trimmed: int

    def to_json(self) -> str:
        return json.dumps({item.name: getattr(self, item.name) for item in fields(self)})

    def __repr__(self) -> str:
        from mvce.jobs.summaries import describe_design

        return describe_design(self)


def design(
    data: Any, runs: int, *, out: str | os.PathLike[str] | None = None, **options: Any
) -> Design:
    """Choose rows for an exact D-optimal design of a model that is linear in the columns.

    Args:
        data: the candidate rows, as whatever `mvce.fit` takes.
        runs: how many to choose. A row may be chosen more than once.
        out: a .parquet or .csv file for the chosen rows, with all their columns.
        **options: the fit options. The model has an intercept unless `centered` is set.

    Raises:
        InputError: if there are fewer runs than parameters, or the data or an option is wrong.
    """
    return design_with(data, runs, out, Options.of(options))


@serial_blas()
def design_with(
    data: Any,
    runs: int,
    out: str | os.PathLike[str] | None,
    options: Options,
    progress: Progress | None = None,
) -> Design:
    """`design`, with checked options and a callback for progress."""
    if isinstance(runs, bool) or not isinstance(runs, Integral) or not 0 < runs <= MOST_RUNS:
        raise InputError(f"--runs must be a whole number from 1 to {MOST_RUNS:,}, not {runs!r}.")
    target = None if out is None else table_target(out, sources_in(data))
    fitted = run_stages(data, options, progress)
    result, dataset = fitted.result, fitted.scanner.dataset
    parameters = result.rank + (not options.centered)
    if not parameters:
        raise InputError(f"Every row of {dataset.label} is zero, so no model can be estimated.")
    if runs < parameters:
        raise InputError(
            f"A model of {parameters:,} parameters cannot be estimated from {runs:,} runs. "
            f"Raise --runs to {parameters:,} or more, or choose fewer --columns."
        )
    rows, counts = _choose(fitted, int(runs), options)
    ids = np.sort(np.repeat(rows.ids, counts))
    located = dataset.locate(ids)
    if target:
        whole = fetch_rows(dataset.whole if isinstance(dataset, Masked) else dataset, ids)
    dataset.check_unchanged()
    if target:
        with table_writer(target, options.memory) as write:
            write(beside(places(located), whole))
    return Design(
        format=FORMAT,
        runs=[Run(file=file, row=row) for file, row in located],
        efficiency=_efficiency(fitted.proof.ellipsoid, rows, counts, options.centered),
        parameters=parameters,
        columns=result.columns,
        centered=options.centered,
        rows=result.rows,
        rows_skipped=result.rows_skipped,
        rows_trimmed=result.rows_trimmed,
    )


def _efficiency(ellipsoid: Metric, rows: Rows, counts: Ints, centered: bool) -> float:
    """The ellipsoid covers all rows, so its gap to any weights bounds theirs to the optimum."""
    r = ellipsoid.rank
    gap = duality_gap(ellipsoid, Weighted(rows, counts / counts.sum()), centered)
    return math.exp(-(max(gap, 0) + 2 * r * ellipsoid.error()) / (r + (not centered)))


def _choose(fitted: Fitted, runs: int, options: Options) -> tuple[Rows, Ints]:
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
        pool = _joined(chosen, Rows.union([found.kept, found.scouts, support.rows]))
        counts = np.pad(counts, (0, len(pool) - len(chosen)))
        counts = searched(Y := lifted(pool), counts, _steps(Y), rng)
        before, reached = reached, log_efficiency(Y, counts)
        if reached < before + 2e-4:
            break
    return pool[counts > 0], counts[counts > 0]


def _promising(fitted: Fitted, size: int) -> Rows:
    """The rows nearest to the boundary. If they all lie on it, as in a factorial, many more."""
    optimum, scanner = fitted.proof.final.metric, fitted.scanner
    held = [_farthest(optimum, rows, size) for rows in fitted.proof.evidence.held]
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
