"""`mvce.leverage_scores`: a score for every row."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from mvce.base.arrays import Floats
from mvce.base.errors import InputError
from mvce.base.keywords import LeverageKeywords, ScoreMethod
from mvce.base.options import Options
from mvce.base.threads import serial_blas
from mvce.method.leverage import ESTIMATORS
from mvce.method.leverage.draw import draw_pool
from mvce.method.leverage.exact import weighted_metric
from mvce.method.leverage.pilot import draw_pilot
from mvce.method.leverage.srht import projected_dims
from mvce.numerics.linalg.kernel import Kernel
from mvce.scan.scanner import Scanner, Tile
from mvce.sources.opening import open_dataset

_APPLICABLE = {"centered", "memory", "scores", "seed"}  # and the options that read the data


@serial_blas()
def leverage_scores(
    data: Any, *, scores: ScoreMethod = "exact", **options: Unpack[LeverageKeywords]
) -> Floats:
    """The leverage of each row: the diagonal of the hat matrix of [X, 1], or of X if `centered`.

    Args:
        data: anything that `mvce.fit` takes. It is read twice, in blocks.
        scores: "exact", or one of the estimates "pilot", "srht" and "salsa".
        **options: `centered`, `seed`, `memory`, and the fit options that read the data.

    Returns:
        One score a row, in the data's order, with NaN for an incomplete row. They sum to the rank
        of the matrix. Their 8 bytes a row come on top of the memory budget.

    Raises:
        InputError: if the data or an option is wrong.

    Examples:
        >>> mvce.leverage_scores([[0], [0], [0], [1]]).round(3).tolist()
        [0.333, 0.333, 0.333, 1.0]
    """
    settings = Options.of({**options, "scores": scores})
    if idle := sorted(set(settings.changed()) - set(settings.changed("ingest")) - _APPLICABLE):
        raise InputError(f"The option {idle[0]!r} does not apply to leverage scores. Drop it.")
    scanner = Scanner(open_dataset(data, settings), settings.memory)
    dataset, budget = scanner.dataset, scanner.budget
    budget.require_dims(dataset.label, dataset.rows)
    metric = ESTIMATORS[settings.scores](scanner, draw_pilot(scanner, settings.seed), settings)
    if settings.scores == "pilot":
        # The pilot's metric ranks well, but knows nothing of the far rows that set true leverage.
        size = min(10_000 + 200 * budget.dims, budget.rows // 3)
        pool, counts = draw_pool(scanner, metric, size, settings.seed)
        metric = weighted_metric(pool.values, counts, metric.center, settings.centered)
    width = projected_dims(dataset.rows) if settings.scores == "srht" else metric.rank
    job = _Squares(metric.center, metric.transform[:width], np.empty(dataset.rows))
    scanner.run(job, "score")
    dataset.check_unchanged()
    leverage, lift = job.out, not settings.centered
    complete = ~np.isnan(leverage)
    if metric.rank:
        leverage *= metric.rank / leverage.sum(where=complete)
    leverage += lift / np.count_nonzero(complete)
    return leverage


@dataclass(frozen=True)
class _Squares:
    """A job that writes |T(x − c)|² into `out`, and so runs in this process alone."""

    center: Floats
    transform: Floats
    out: Floats

    def map(self, tiles: Iterable[Tile]) -> None:
        kernel = Kernel(self.center, self.transform, len(self.transform))
        for tile in tiles:
            squares = kernel(tile.values)[0]
            squares[~np.isfinite(tile.values).all(axis=0)] = np.nan
            self.out[tile.start : tile.start + len(squares)] = squares

    def reduce(self, parts: Iterable[None]) -> None:
        for _ in parts:
            pass
