"""The groups that a window leaves with no rows."""

from collections.abc import Iterator, Sequence

import pyarrow as pa

from mvce.base.keys import Key, name_of, rank_of
from mvce.scan.dataset import Dataset
from mvce.sources.transforms.labels import LABEL_BYTES, keys_in
from mvce.sources.transforms.subset import Subset

# How much is read on either side of the window, so that the cost does not grow with the lake's age.
_MOST_BLOCKS, _MOST_ROWS = 32, 2**19


def absent_groups(window: Subset, by: Sequence[str], *sides: Sequence[int]) -> list[Key]:
    """The keys that have rows beside the window and none in it.

    Args:
        sides: the blocks with rows before the window, and those with rows after, the nearest first.
    """
    whole, blocks = window.whole, set()
    for side in sides:
        rows = 0
        for block in side[:_MOST_BLOCKS]:
            blocks.add(block)
            if (rows := rows + whole.blocks[block].rows) >= _MOST_ROWS:
                break
    seen = (key for block in sorted(blocks) for keys in _keys(whole, block, by) for key in keys)
    absent = {name_of(key): key for key in seen}
    for block in reversed(range(len(window.blocks))):
        if not absent:  # as a rule, one block has every group
            break
        for keys in _keys(window, block, by):
            for key in keys:
                absent.pop(name_of(key), None)
    return sorted(absent.values(), key=rank_of)


def _keys(dataset: Dataset, block: int, by: Sequence[str]) -> Iterator[list[Key]]:
    for batch in dataset.read_labels(block, by, LABEL_BYTES):
        yield keys_in(pa.Table.from_batches([batch]))[0]
