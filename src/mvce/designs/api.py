"""Design: the N rows at which to run an experiment, so as to learn most of a linear model."""

import math
import os
from numbers import Integral
from typing import Any, Unpack

import numpy as np

from mvce.arrays import Ints
from mvce.designs.search import choose_runs
from mvce.designs.summary import Design, DesignRun
from mvce.errors import InputError
from mvce.io.row_files import beside, places, table_writer
from mvce.keywords import FitKeywords
from mvce.linalg.metric import Metric
from mvce.options import Options
from mvce.pipeline.order import run_stages
from mvce.pipeline.run import Run
from mvce.scan.rows import Rows
from mvce.scan.scanner import Progress
from mvce.scan.state import Weighted
from mvce.stages.solve import duality_gap
from mvce.threads import serial_blas
from mvce.views.output import sources_in, table_target

FORMAT = 1
MOST_RUNS = 1_000_000


def design(
    data: Any,
    runs: int,
    *,
    out: str | os.PathLike[str] | None = None,
    **options: Unpack[FitKeywords],
) -> Design:
    """Choose rows for an exact D-optimal design of a model that is linear in the columns.

    Args:
        data: the candidate rows, as whatever `mvce.fit` takes.
        runs: how many to choose. A row may be chosen more than once.
        out: a .parquet or .csv file for the chosen rows, with all their columns.
        **options: the fit options. The model has an intercept unless `centered` is set.

    Raises:
        InputError: if there are fewer runs than parameters, or the data or an option is wrong.

    Example:
        >>> [run["row"] for run in mvce.design([[0], [1], [2], [3]], runs=4).runs]
        [0, 0, 3, 3]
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
    fitted = run_stages(Run(options, progress), data)
    result, dataset = fitted.result, fitted.scanner.dataset
    parameters = result.rank + (not options.centered)
    if not parameters:
        raise InputError(f"Every row of {dataset.label} is zero, so no model can be estimated.")
    if runs < parameters:
        raise InputError(
            f"A model of {parameters:,} parameters cannot be estimated from {runs:,} runs. "
            f"Raise --runs to {parameters:,} or more, or choose fewer --columns."
        )
    rows, counts = choose_runs(fitted, int(runs), options)
    ids = np.sort(np.repeat(rows.ids, counts))
    located = dataset.locate(ids)
    if target:
        whole = dataset.fetch(ids)
    dataset.check_unchanged()
    if target:
        with table_writer(target, options.memory) as write:
            write(beside(places(located), whole))
    return Design(
        format=FORMAT,
        runs=[DesignRun(file=file, row=row) for file, row in located],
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
