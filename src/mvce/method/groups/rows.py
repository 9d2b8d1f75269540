"""One group's complete rows as a dataset, in memory or still in the spool."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import accumulate

import numpy as np

from mvce.base.arrays import Floats, Ints
from mvce.method.groups.spool import Spool
from mvce.scan.dataset import Block, Dataset, memory_blocks, tile_rows
from mvce.scan.rows import Rows


class GroupRows(Dataset):
    """Its rows count from 0, and `ids_at` gives the ids that they have in the whole dataset."""

    label = "A group"

    def __init__(
        self, columns: tuple[str, ...], blocks: Sequence[Block], part: Callable[[int], Rows]
    ) -> None:
        self.columns, self.blocks, self._part = columns, blocks, part

    @staticmethod
    def held(columns: tuple[str, ...], rows: Rows) -> "GroupRows":
        blocks = memory_blocks(len(rows), len(columns))
        return GroupRows(columns, blocks, lambda b: rows[blocks[b].start :][: blocks[b].rows])

    @staticmethod
    def spooled(columns: tuple[str, ...], spool: Spool, group: int) -> "GroupRows":
        parts = [partial(spool.part, *part) for part in spool.parts(group)]
        sizes = [part.args[-1] for part in parts]
        blocks = list(map(Block, accumulate(sizes, initial=0), sizes))
        return GroupRows(columns, blocks, lambda block: parts[block]())

    def parts(self) -> Iterator[Rows]:
        return map(self._part, range(len(self.blocks)))

    def read(self, block: int, budget: int, head: int | None = None) -> Iterator[Floats]:
        values, step = self._part(block).values[:head], tile_rows(len(self.columns))
        return (values[at : at + step].T for at in range(0, len(values), step))

    def ids_at(self, places: Ints) -> Ints:
        blocks, ids = np.searchsorted(self.starts, places, side="right") - 1, places.copy()
        for block in np.unique(blocks).tolist():
            here = blocks == block
            ids[here] = self._part(block).ids[places[here] - self.blocks[block].start]
        return ids
