"""An array in memory as a dataset."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mvce.arrays import Floats
from mvce.scan.dataset import Block, Dataset, tile_rows

_BLOCK_TILES = 2


class ArrayDataset(Dataset):
    """A rows × columns array of any order and real type. It is neither copied nor changed."""

    def __init__(self, array: NDArray[Any], columns: Sequence[str], label: str = "The array"):
        self.label = label
        self.columns = tuple(columns)
        self._array = array
        self._tile = tile_rows(len(columns))
        step = _BLOCK_TILES * self._tile
        self.blocks = [Block(at, min(step, len(array) - at)) for at in range(0, len(array), step)]

    def read(self, block: int, budget: int, head: int | None = None) -> Iterator[Floats]:
        start, rows, _ = self.blocks[block]
        stop = start + min(rows, head or rows)
        for at in range(start, stop, self._tile):
            tile = self._array[at : min(at + self._tile, stop)].T
            yield tile if tile.dtype in (np.float32, np.float64) else tile.astype(np.float64)
