"""After a fit with outliers hidden: which of them lie outside, and which are covered after all."""

from dataclasses import replace

from mvce.results.ellipsoid import metric_of
from mvce.results.result import Result
from mvce.scan.counting import CountOutside
from mvce.scan.scanner import Scanner, Tile
from mvce.sources.transforms.mask import Masked


def count_trimmed(whole: Scanner, dataset: Masked, result: Result) -> int:
    """How many hidden rows lie outside. Unless they are few, `whole` reads the blocks with any."""
    job = CountOutside(metric_of(result.ellipsoid))
    if dataset.hidden_values is not None:
        return job.map([Tile(0, 0, dataset.hidden_values.T)])
    outside = whole.run(job, "recount", list(dataset.bitmaps))
    dataset.check_unchanged()
    return outside


def recounted(result: Result, dataset: Masked, trimmed: int) -> Result:
    """The result, with each hidden row, which passed for incomplete, as trimmed or as covered.

    A row inside changes nothing of the optimum, so the proof holds for it too.
    """
    missing = dict(result.missing)
    missing[dataset.columns[0]] -= dataset.hidden
    return replace(
        result,
        rows=result.rows + dataset.hidden - trimmed,
        rows_trimmed=trimmed,
        rows_skipped=result.rows_skipped - dataset.hidden,
        missing={column: rows for column, rows in missing.items() if rows},
    )
