"""Trim: the dataset less its outliers, on which the method then runs unchanged.

`choice` picks the rows, with a robust `metric` and some `passes` over the data, and `mask` hides
them. The choice is a heuristic, and the proof for the rows that are kept is not. `hint` tells a
user who did not trim that it would matter.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import replace

from mvce.ellipsoid import metric_of
from mvce.options import Options
from mvce.result import Result
from mvce.scan.counting import CountOutside
from mvce.scan.dataset import Dataset
from mvce.scan.scanner import Scanner, Tile
from mvce.stages.trim.choice import choose
from mvce.stages.trim.mask import Masked, Outliers

__all__ = ["choose", "count_trimmed", "recount", "trim", "without"]


def trim(scanner: Scanner, options: Options) -> Dataset:
    """The scanner's dataset with at most `options.trim` outliers hidden."""
    return without(scanner.dataset, choose(scanner, options)) if options.trim else scanner.dataset


def without(dataset: Dataset, outliers: Outliers | None) -> Dataset:
    """The dataset with what `choose` chose hidden. This reads nothing."""
    return dataset if outliers is None else Masked(dataset, outliers)


def count_trimmed(scanner: Scanner, result: Result) -> int:
    """How many hidden rows lie outside. Unless they are few, this reads the blocks with any."""
    dataset = scanner.dataset
    assert isinstance(dataset, Masked)
    job = CountOutside(metric_of(result.ellipsoid))
    if dataset.hidden_values is not None:
        return job.map([Tile(0, 0, dataset.hidden_values.T)])
    unmasked = copy(scanner)
    unmasked.dataset = dataset.whole
    outside = unmasked.run(job, "recount", list(dataset.bitmaps))
    scanner.rows_read = unmasked.rows_read
    dataset.check_unchanged()
    return outside


def recount(
    scanner: Scanner, result: Result, count: Callable[[Scanner, Result], int] = count_trimmed
) -> Result:
    """Count each hidden row, which passed for incomplete, as trimmed or as covered after all.

    A row inside changes nothing of the optimum, so the proof holds for it too.
    """
    dataset = scanner.dataset
    if not isinstance(dataset, Masked):
        return result
    trimmed, missing = count(scanner, result), dict(result.missing)
    missing[dataset.columns[0]] -= dataset.hidden
    return replace(
        result,
        rows=result.rows + dataset.hidden - trimmed,
        rows_trimmed=trimmed,
        rows_skipped=result.rows_skipped - dataset.hidden,
        missing={column: rows for column, rows in missing.items() if rows},
    )
