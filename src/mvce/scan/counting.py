"""The scans that count rows: those outside an ellipsoid, and those that are complete."""

from collections.abc import Container, Iterable
from dataclasses import dataclass

import numpy as np

from mvce.numerics.linalg.kernel import take
from mvce.numerics.linalg.metric import Metric
from mvce.scan.scanner import Tile


@dataclass(frozen=True)
class CountOutside:
    """Counts the complete rows beyond a radius or off the flat, in some blocks or in all."""

    metric: Metric
    radius: float = 1.0
    blocks: Container[int] | None = None
    in_place = True

    def map(self, tiles: Iterable[Tile]) -> int:
        kernel, count = self.metric.kernel(), 0
        for tile in tiles:
            if self.blocks is None or tile.block in self.blocks:
                square, off = kernel(tile.data)
                inside = square <= self.radius**2
                if off is not None:
                    inside &= off <= 1
                count += int(
                    np.isfinite(take(tile.data, np.flatnonzero(~inside))).all(axis=1).sum()
                )
        return count

    def reduce(self, parts: Iterable[int]) -> int:
        return sum(parts)


class CountComplete:
    """Counts the rows that have no null, NaN or infinity."""

    in_place = True

    def map(self, tiles: Iterable[Tile]) -> int:
        return sum(int(np.isfinite(tile.values).all(axis=0).sum()) for tile in tiles)

    def reduce(self, parts: Iterable[int]) -> int:
        return sum(parts)
