"""Exact scores, from a blocked QR factorisation. They cost one more pass, and a slow one."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from mvce.base.arrays import Floats
from mvce.base.options import Options
from mvce.numerics.linalg.frame import frame, frame_about, reweighted
from mvce.numerics.linalg.metric import Metric
from mvce.scan.dataset import tile_rows
from mvce.scan.rows import Rows
from mvce.scan.scanner import Scanner, Tile

_PANEL = 16  # columns that LAPACK factors at a time


def exact_metric(scanner: Scanner, pilot: Rows, options: Options) -> Metric:
    """The covariance of all rows."""
    origin = frame(pilot.values, options.centered).center
    return metric_from_factor(scanner.run(_Factor(origin), "factor"), origin, options.centered)


def weighted_metric(values: Floats, counts: Floats, origin: Floats, centered: bool) -> Metric:
    """The covariance of rows in memory, each of which stands for some count of rows."""
    step = tile_rows(len(origin))
    parts = (
        lifted(values[at : at + step].T, origin) * np.sqrt(counts[at : at + step, None])
        for at in range(0, len(values), step)
    )
    return metric_from_factor(triangle(parts, len(origin) + 1), origin, centered)


def lifted(tile: Floats, origin: Floats) -> Floats:
    """[1, x − origin] for each row of a tile, and zeros for a row that is incomplete."""
    columns = np.empty((len(origin) + 1, tile.shape[1]))
    columns[0] = 1
    np.subtract(tile, origin[:, None], out=columns[1:])
    columns[:, ~np.isfinite(columns).all(axis=0)] = 0
    return columns.T


def triangle(parts: Iterable[Floats], width: int) -> Floats:
    """R in the QR factorisation of some matrices, stacked. Each has at least one row."""
    R = np.zeros((width, width))
    for part in parts:
        R = lapack.dtpqrt(0, min(width, _PANEL), R, part)[0]
    return R


def metric_from_factor(R: Floats, origin: Floats, centered: bool) -> Metric:
    """The metric of unit covariance, from the R of [1, X − origin]."""
    R = R / R[0, 0]  # ±√n
    center, root = (origin, R[:, 1:]) if centered else (origin + R[0, 1:], R[1:, 1:])
    # These few rows have the second moments of the data.
    offsets = root * np.sqrt(len(root))
    rough = frame_about(center, offsets, np.abs(offsets).max(axis=0))
    about_zero = Metric(np.zeros(len(center)), rough.transform, rough.flat)
    refined = reweighted(about_zero, offsets, np.full(len(root), 1 / len(root)), centered=True)
    return Metric(center, refined.transform, refined.flat)


@dataclass(frozen=True)
class _Factor:
    """A job that finds the R of [1, X − origin], over the complete rows."""

    origin: Floats

    def map(self, tiles: Iterable[Tile]) -> Floats:
        return self.reduce(lifted(tile.values, self.origin) for tile in tiles)

    def reduce(self, parts: Iterable[Floats]) -> Floats:
        return triangle(parts, len(self.origin) + 1)
