"""The library's way in: every stage in this process, with nothing stored."""

from typing import Any, Unpack

from mvce.keywords import FitKeywords
from mvce.options import Options
from mvce.pipeline.order import run_stages
from mvce.pipeline.run import Run
from mvce.result import Result
from mvce.scan.scanner import Progress


def fit(data: Any, **options: Unpack[FitKeywords]) -> Result:
    """Find the smallest ellipsoid that covers every complete row of some data.

    Args:
        data: an array or list of rows; a Polars, pandas or Arrow table; or a file, folder, glob
            or URL, or a list of them.
        **options: the fit options of docs/reference.md, such as `columns`, `centered` or `tol`.

    Raises:
        InputError: if the data or an option is wrong. The message says how to mend it.

    Example:
        >>> result = mvce.fit([[-1, -1], [-1, 1], [1, -1], [1, 1], [0, 0]])
        >>> result.status, result.ellipsoid.radii.round(3).tolist()
        ('optimal', [1.414, 1.414])
    """
    return fit_with(data, Options.of(options))


def fit_with(data: Any, options: Options, progress: Progress | None = None) -> Result:
    """`fit`, with checked options and a callback for progress."""
    return run_stages(Run(options, progress), data).result
