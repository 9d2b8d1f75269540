"""The library's way in: every stage in this process, with nothing stored."""

from collections.abc import Iterable
from typing import Any, Unpack, overload

from mvce.base.errors import InputError
from mvce.base.keywords import EnvelopeKeywords
from mvce.base.options import Options, flag, options_in
from mvce.pipeline.meter import Meter
from mvce.pipeline.small import fit_small
from mvce.pipeline.state import State
from mvce.pipeline.step import find, opened, windowed
from mvce.pipeline.versioning import finished
from mvce.results.groups import Groups, public
from mvce.results.result import Result
from mvce.scan.scanner import Progress


@overload
def fit(data: Any, *, by: None = None, **options: Unpack[EnvelopeKeywords]) -> Result: ...
@overload
def fit(data: Any, *, by: str | Iterable[str], **options: Unpack[EnvelopeKeywords]) -> Groups: ...
def fit(data: Any, **options: Any) -> Result | Groups:
    """Find the smallest ellipsoid that covers every complete row of some data.

    Args:
        data: an array or list of rows; a Polars, pandas or Arrow table; or a file, folder, glob
            or URL, or a list of them.
        **options: the fit options of docs/reference.md, such as `columns`, `centered` or `tol`.

    Returns:
        A `Result`; or with `by`, `Groups`, which has one for each group.

    Raises:
        InputError: if the data or an option is wrong. The message says how to mend it.

    Examples:
        >>> result = mvce.fit([[-1, -1], [-1, 1], [1, -1], [1, 1], [0, 0]])
        >>> result.status, result.ellipsoid.radii.round(3).tolist()
        ('optimal', [1.414, 1.414])
    """
    return fit_with(data, Options.of(options))


def fit_with(data: Any, options: Options, progress: Progress | None = None) -> Result | Groups:
    """`fit`, with checked options and a callback for progress."""
    if options.guard:
        raise InputError("--guard needs a last version to hold rows against. Use `mvce run`.")
    for name in options_in("run"):
        if getattr(options, name) is not None:
            raise InputError(f"{flag(name)} applies to stored versions. Use `mvce run`.")
    meter = Meter(options, progress)
    intake = windowed(meter, opened(meter, data), State())
    found = fit_small(meter, intake.admitted) or find(meter, intake.admitted).version
    return public(finished(meter, found, intake))
