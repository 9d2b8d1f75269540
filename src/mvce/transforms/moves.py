"""From one listing of a dataset to the next: where its blocks and rows went, and which are new."""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from mvce.arrays import Bools, Ints
from mvce.scan.dataset import Dataset
from mvce.scan.summary import Move
from mvce.transforms.subset import source_key


def move_to(starts: Ints, keys: Sequence[str], dataset: Dataset) -> Move:
    """Where the blocks of an earlier listing are in a dataset."""
    places: dict[str, list[int]] = defaultdict(list)
    for index in reversed(range(len(dataset.blocks))):
        places[dataset.blocks[index].key].append(index)
    target = np.array([places[key].pop() if key and places[key] else -1 for key in keys])
    return Move(starts, target, dataset.starts[target] - starts)


def moved_ids(move: Move, ids: Ints) -> Ints:
    """Some rows' new ids, with −1 for each that has gone."""
    blocks = np.searchsorted(move.starts, ids, side="right") - 1
    return np.where(move.target[blocks] >= 0, ids + move.shift[blocks], -1)


def arrived(keys: Sequence[str], dataset: Dataset) -> Bools:
    """Which blocks are new since an earlier listing. Another part of an old block is not."""
    unmatched, new = Counter(map(source_key, keys)), []
    for key in (source_key(block.key) for block in dataset.blocks):
        unmatched[key] -= 1
        new.append(unmatched[key] < 0)
    return np.array(new)
