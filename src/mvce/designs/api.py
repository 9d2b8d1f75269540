"""Design: the N rows at which to run an experiment, so as to learn most of a model."""

import math
import os
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Unpack

from mvce.base.errors import InputError
from mvce.base.io.row_files import beside, places, table_writer
from mvce.base.keywords import FitKeywords
from mvce.base.options import Options, plain_fit_options
from mvce.base.threads import serial_blas
from mvce.designs.augment import open_made, read_made
from mvce.designs.left_out import dropped_terms, left_out, nothing_to_model
from mvce.designs.mixtures import rounded_sums
from mvce.designs.request import Request
from mvce.designs.search import Search
from mvce.designs.summary import Design, DesignRun
from mvce.method.stages.solve import duality_gap
from mvce.method.trim.choice import choose_outliers
from mvce.numerics.linalg.metric import Metric
from mvce.pipeline.chain import fit_one
from mvce.pipeline.meter import Meter
from mvce.scan.dataset import Dataset
from mvce.scan.rows import Rows
from mvce.scan.scanner import Progress, Scanner
from mvce.scan.state import Weighted
from mvce.sources.opening import open_dataset
from mvce.sources.schema.choice import Labels
from mvce.sources.transforms.appended import Appended
from mvce.sources.transforms.mask import masked
from mvce.sources.transforms.terms import ModelName, Terms, model_of
from mvce.views.output import sources_in, table_target

FORMAT = 1


def design(
    data: Any,
    runs: int,
    *,
    model: ModelName = "linear",
    factors: str | Iterable[str] | None = None,
    distinct: bool = False,
    augment: Any = None,
    out: str | os.PathLike[str] | None = None,
    **options: Unpack[FitKeywords],
) -> Design:
    """Choose rows for an exact D-optimal design.

    Args:
        data: the candidate rows, as whatever `mvce.fit` takes.
        runs: how many to choose.
        model: the terms: the columns, also the products of pairs, or also the squares.
        factors: columns of any type whose values are levels, used beside the numeric columns.
        distinct: whether no row may be chosen twice.
        augment: runs already made, as whatever `data` may be. `runs` more are added to them.
        out: a .parquet or .csv file for the chosen rows, with all their columns.
        **options: the fit options. The model has an intercept unless `centered` is set.

    Raises:
        InputError: if there are fewer runs than parameters, or the data or an option is wrong.

    Examples:
        >>> [run["row"] for run in mvce.design([[0], [1], [2], [3]], runs=4).runs]
        [0, 0, 3, 3]
        >>> mvce.design({"heat": [1, 2, 3]}, runs=3, model="quadratic").terms
        ['heat', 'heat^2']
    """
    request = Request.of(runs, model, factors, distinct, augment)
    settings = Options.of(options)
    if idle := set(settings.changed()) - set(plain_fit_options()):
        raise InputError(f"The option {min(idle)!r} does not apply to a design. Drop it.")
    return design_with(data, request, out, settings)


@serial_blas()
def design_with(
    data: Any,
    request: Request,
    out: str | os.PathLike[str] | None,
    options: Options,
    progress: Progress | None = None,
) -> Design:
    """`design`, with checked arguments and a callback for progress."""
    inputs = sources_in(data) + sources_in(request.augment)
    target = None if out is None else table_target(out, inputs)
    source, columns = _open(data, request.factors, options)
    outliers = None
    if options.trim and columns:  # by the columns: among the terms, a rare level would look far
        outliers = choose_outliers(Scanner(source, options.memory, progress), options)
    sources = [masked(source, outliers)]
    if request.augment is not None:
        sources.append(open_made(request.augment, columns, request.factors, options))
    model = model_of(request.model, columns, request.factors, sources, options)
    model = replace(model, sums=rounded_sums(sources[0], options) if columns else ())
    plain = request.model == "linear" and not (request.factors or outliers or model.sums)
    candidates, *earlier = sources if plain else (Terms(each, model) for each in sources)
    made = (
        read_made(earlier[0], source.rows, options)
        if earlier
        else Rows.none(len(candidates.columns))
    )
    # The runs made may hold a term that no candidate does, so the fit must see them too.
    every = Appended(candidates, made.values) if earlier else candidates
    fitted = fit_one(Meter(replace(options, trim=0), progress), every)
    search = Search(fitted, Scanner(candidates, options.memory, progress), made, request, options)
    ids, whole = search.run()
    located = source.locate(ids)
    table = source.fetch(ids) if target or options.columns else None
    source.check_unchanged()
    if target:
        with table_writer(target, options.memory) as write:
            write(beside(places(located), table))
    dropped = dropped_terms(fitted.proof.ellipsoid)
    trimmed = outliers.rows if outliers else 0
    return Design(
        format=FORMAT,
        runs=[DesignRun(file=file, row=row) for file, row in located],
        runs_made=len(made),
        efficiency=_efficiency(fitted.proof.ellipsoid, whole, options.centered),
        parameters=search.parameters,
        model=request.model,
        terms=[term for at, term in enumerate(candidates.columns) if at not in dropped],
        dropped=[candidates.columns[at] for at in dropped],
        columns=list(columns),
        factors={factor: list(levels) for factor, levels in model.levels.items()},
        left_out=left_out(source, model, table),
        centered=options.centered,
        rows=search.rows,
        rows_skipped=fitted.result.rows_skipped - trimmed,
        rows_trimmed=trimmed,
    )


def _open(data: Any, factors: tuple[str, ...], options: Options) -> tuple[Dataset, tuple[str, ...]]:
    """The candidates, and their numeric columns. --columns may name the factors too."""
    if both := [name for name in factors if name in (options.exclude or ())]:
        raise InputError(f"--factors and --exclude both name {both[0]!r}. Take it out of one.")
    numeric = tuple(name for name in options.columns or () if name not in factors)
    labels = Labels(dict.fromkeys(factors, "--factors"), enough=True)
    source = open_dataset(data, replace(options, columns=numeric or None), labels=labels)
    columns = source.columns if numeric or not options.columns else ()
    if not (columns or factors):
        raise nothing_to_model(source)
    return source, columns


def _efficiency(ellipsoid: Metric, runs: Weighted, centered: bool) -> float:
    """The ellipsoid covers all rows, so its gap to any weights bounds theirs to the optimum."""
    r, gap = ellipsoid.rank, duality_gap(ellipsoid, runs, centered)
    return math.exp(-(max(gap, 0) + 2 * r * ellipsoid.error()) / (r + (not centered)))
