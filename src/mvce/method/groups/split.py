"""The scan that hands a dataset's rows, with their keys, to a spool."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np
import pyarrow as pa

from mvce.method.groups.spool import Piece
from mvce.scan.dataset import TILE_CELLS
from mvce.scan.scanner import Scanner, Tile, first_cells
from mvce.sources.transforms.labels import labels_in

_PIECE_CELLS = 8 * TILE_CELLS  # in smaller pieces, the work on each key of each piece shows
_COPIES = 10  # of a piece, while it is read and sorted, with what the allocator keeps
_SORTING = 24 * 2**20  # bytes that the pieces under way take at least, which the readers must spare
_TIGHT = 64 * 2**20  # bytes for reading; with fewer, Arrow must not keep what it has freed


@dataclass(frozen=True)
class _Split:
    """On a worker it has no sink, and sends the pieces back."""

    cells: int
    sink: Callable[[Piece], None] | None

    def __reduce__(self) -> tuple[Any, ...]:
        return _Split, (self.cells, None)

    def map(self, tiles: Iterable[Tile]) -> list[Piece]:
        return self.reduce([piece] for piece in self._pieces(tiles))

    def reduce(self, parts: Iterable[list[Piece]]) -> list[Piece]:
        pieces = (piece for part in parts for piece in part)
        if self.sink is None:
            return list(pieces)
        for piece in pieces:
            self.sink(piece)
        return []

    def _pieces(self, tiles: Iterable[Tile]) -> Iterator[Piece]:
        for block, of_block in groupby(tiles, lambda tile: tile.block):
            while some := first_cells(of_block, self.cells):
                labels = pa.concat_tables(map(labels_in, some))
                values = [tile.values for tile in some]
                yield Piece(block, some[0].start, values, labels if self.sink else _compact(labels))


def _compact(labels: pa.Table) -> pa.Table:
    """A copy to send. A slice would be pickled with all that it was cut from."""
    return pa.table([pa.concat_arrays(each.chunks) for each in labels.columns], labels.column_names)


def split(scanner: Scanner, blocks: Sequence[int], sink: Callable[[Piece], None]) -> None:
    """Read some blocks of a `Labelled` dataset whose labels are the keys."""
    budget = scanner.budget

    def hand_over(piece: Piece) -> None:
        sink(piece)
        if budget.reading < _TIGHT:
            pa.default_memory_pool().release_unused()

    job = _Split(min(_PIECE_CELLS, budget.per_thread // (8 * _COPIES)), hand_over)
    # Workers send all the rows back, so they are given only as many at a time as memory holds.
    most = np.inf if type(scanner) is Scanner else budget.reading // (16 * budget.dims)
    ends = np.cumsum([scanner.dataset.blocks[block].rows for block in blocks])
    scanner.budget = replace(budget, libraries=budget.libraries + _SORTING)
    try:
        for _, batch in groupby(zip(blocks, ends // most, strict=True), lambda pair: pair[1]):
            scanner.run(job, "group", [block for block, _ in batch])
    finally:
        scanner.budget = budget
