"""Exact scores, from a blocked QR factorisation. They cost one more pass, and a slow one."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from mvce.arrays import Floats
from mvce.options import Options
from mvce.scan.frame import frame, frame_about, reweighted
from mvce.scan.metric import Metric
from mvce.scan.rows import Rows
from mvce.scan.scanner import Scanner, Tile


@dataclass(frozen=True)
class _Factor:
    """A job that finds R in the QR factorisation of [1, X − origin], over the complete rows."""

    origin: Floats

    def map(self, tiles: Iterable[Tile]) -> Floats:
        def lifted(tile: Tile) -> Floats:
            offsets = tile.values[:, np.isfinite(tile.values).all(axis=0)] - self.origin[:, None]
            return np.vstack([np.ones(offsets.shape[1]), offsets]).T

        return self.reduce(map(lifted, tiles))

    def reduce(self, parts: Iterable[Floats]) -> Floats:
        R = np.zeros((len(self.origin) + 1,) * 2)
        for part in parts:
            R = np.linalg.qr(np.vstack([R, part]), mode="r")
        return R


def exact_metric(scanner: Scanner, pilot: Rows, options: Options) -> Metric:
    """The covariance of all rows."""
    origin = frame(pilot.values, options.centered).center
    R = scanner.run(_Factor(origin), "factor")
    R /= R[0, 0]  # ±√n
    center, root = (origin, R[:, 1:]) if options.centered else (origin + R[0, 1:], R[1:, 1:])
    # These few rows have the second moments of the data.
    offsets = root * np.sqrt(len(root))
    rough = frame_about(center, offsets, np.abs(offsets).max(axis=0))
    about_zero = Metric(np.zeros(len(center)), rough.transform, rough.flat)
    refined = reweighted(about_zero, offsets, np.full(len(root), 1 / len(root)), centered=True)
    return Metric(center, refined.transform, refined.flat)
