"""The old blocks that a refresh must read again, for groups whose kept rows do not suffice."""

import numpy as np

from mvce.base.arrays import Bools, Ints
from mvce.method.groups.spool import COMPLETE
from mvce.numerics.batch import FOLDS
from mvce.scan.dataset import Dataset


class Rereads:
    """It knows how many complete rows each group has in each block."""

    def __init__(self, dataset: Dataset, counts: Ints, new: Bools, groups: int) -> None:
        cells = counts[counts[:, 2] == COMPLETE]
        cells = cells[np.lexsort((cells[:, 1], cells[:, 0]))]
        self._blocks, self._counts = cells[:, 1], cells[:, 3]
        self._bounds = np.searchsorted(cells[:, 0], np.arange(groups + 1))
        self._starts = np.r_[dataset.starts, dataset.rows]
        self._new, self._read = new, new.copy()

    @property
    def blocks(self) -> list[int]:
        blocks: list[int] = np.flatnonzero(self._read & ~self._new).tolist()
        return blocks

    def add(self, group: int) -> None:
        """Have all of a group's blocks read."""
        self._read[self._blocks[self._cells(group)]] = True

    def covers(self, group: int) -> bool:
        """Whether all of a group's rows will be read in any case."""
        return bool(self._read[self._blocks[self._cells(group)]].all())

    def edges(self, group: int) -> Ints:
        """The ids that cut a group into folds, judged from its rows in each block."""
        blocks, counts = self._blocks[self._cells(group)], self._counts[self._cells(group)]
        ends = np.cumsum(counts, dtype=float)
        places = np.arange(1, FOLDS) * ends[-1] / FOLDS
        at = np.searchsorted(ends, places)
        first, last = self._starts[blocks[at]], self._starts[blocks[at] + 1]
        ids: Ints = (last - (last - first) * (ends[at] - places) / counts[at]).astype(np.int64)
        return ids

    def _cells(self, group: int) -> slice:
        return slice(self._bounds[group], self._bounds[group + 1])
