"""Which blocks are new from one listing of a dataset to the next."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from mvce.arrays import Bools
from mvce.scan.dataset import Dataset
from mvce.transforms.subset import source_key


def arrived(keys: Sequence[str], dataset: Dataset) -> Bools:
    """Which blocks are new since an earlier listing. Another part of an old block is not."""
    unmatched, new = Counter(map(source_key, keys)), []
    for key in (source_key(block.key) for block in dataset.blocks):
        unmatched[key] -= 1
        new.append(unmatched[key] < 0)
    return np.array(new)
