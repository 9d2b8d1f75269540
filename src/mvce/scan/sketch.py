"""The rows next below those that a scan keeps, in 8 bits a value, which can spare a second read."""

import mmap
from typing import NamedTuple

import numpy as np

from mvce.base.arrays import Floats, Ints, largest
from mvce.numerics.linalg.kernel import Kernel, Rounded
from mvce.scan.rows import take_rows
from mvce.scan.scanner import Tile

_MAPPED_FROM = 2**17  # bytes; smaller arrays would use up the mappings that a process may have


class TileSketch(NamedTuple):
    """Every complete row of a tile is among `rows`, scores at most `floor`, or overflows."""

    block: int
    floor: float
    rows: Rounded


class SketchPlan(NamedTuple):
    """Which rows to sketch. Each tile has its own allowance, so threads share nothing."""

    floor: float  # the least score
    share: float  # the most of a tile's rows; if more reach the floor, that tile's floor rises

    def measure(self, kernel: Kernel, tile: Tile) -> tuple[Floats, TileSketch]:
        """A tile's scores, and its sketch."""
        scores, rows = kernel.sketch(tile.data, self.floor)
        floor, places = self.floor, np.arange(len(rows.scores))
        if len(places) > (most := int(self.share * len(scores))):
            floor = float(rows.scores[largest(rows.scores, most + 1)].min())
            places = np.flatnonzero(rows.scores > floor)
        return scores, TileSketch(tile.block, floor, _set_apart(rows, places))


def _set_apart(rows: Rounded, places: Ints) -> Rounded:
    """A copy of some rows, with their codes outside the heap.

    There they would lie between the scan's other arrays, whose memory could then not be given back.
    """
    shape = len(places), rows.codes.shape[1]
    if (size := shape[0] * shape[1]) < _MAPPED_FROM:
        return rows.only(places)
    codes = np.ndarray(shape, np.int8, mmap.mmap(-1, size, access=mmap.ACCESS_COPY))
    take_rows(rows.codes, places, out=codes)
    return Rounded(rows.scores[places], rows.steps[places], codes)
