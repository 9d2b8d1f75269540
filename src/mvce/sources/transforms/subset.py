"""Some of a dataset's rows, as a dataset. The others are gone, where a mask only hides them."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import copy
from hashlib import blake2b

import numpy as np
import pyarrow as pa

from mvce.base.arrays import Bools, Floats, Ints
from mvce.base.io.arrow import take_rows
from mvce.numerics.linalg.kernel import Columns
from mvce.scan.dataset import Block, Dataset

_PART = "+"  # in a block's key, before what tells one part of the block from another


class Subset(Dataset):
    """Whole blocks of another dataset, and parts of blocks. It takes a bit for a row of a part."""

    def __init__(self, whole: Dataset, kept: Iterable[tuple[int, Bools | None]]) -> None:
        """`kept` gives rising blocks, each with the rows that stay, or with None for all."""
        self.whole, self.label, self.columns = whole, whole.label, whole.columns
        self.left_out, self.origin, self.remote = whole.left_out, whole.origin, whole.remote
        blocks: list[Block] = []
        sources, bits, start = [], {}, 0
        for source, stays in kept:
            _, size, key = whole.blocks[source]
            if not (rows := size if stays is None else int(np.count_nonzero(stays))):
                continue
            if stays is not None and rows < size:
                packed = bits[len(blocks)] = np.packbits(stays)
                key = key and key + _PART + blake2b(packed.tobytes(), digest_size=16).hexdigest()
            blocks.append(Block(start, rows, key))
            sources.append(source)
            start += rows
        self.blocks, self.sources = blocks, sources  # the second has each block's index in `whole`
        self._bits: Mapping[int, np.ndarray] = bits

    def read(self, block: int, budget: int, head: int | None = None) -> Iterator[Floats]:
        if block not in self._bits:
            yield from self.whole.read(self.sources[block], budget, head)
            return
        places, at = self._places(block)[:head], 0
        for tile in self.whole.read(self.sources[block], budget, int(places[-1]) + 1):
            if len(some := _within(places, at, tile.shape[1])):
                yield tile[:, some]
            at += tile.shape[1]

    def read_in_place(
        self, block: int, budget: int, head: int | None = None
    ) -> Iterator[Floats | Columns]:
        if block in self._bits:
            return self.read(block, budget, head)
        return self.whole.read_in_place(self.sources[block], budget, head)

    def read_labels(
        self, block: int, names: Sequence[str], budget: int, head: int | None = None
    ) -> Iterator[pa.RecordBatch]:
        if block not in self._bits:
            yield from self.whole.read_labels(self.sources[block], names, budget, head)
            return
        places, at = self._places(block)[:head], 0
        for batch in self.whole.read_labels(
            self.sources[block], names, budget, int(places[-1]) + 1
        ):
            yield take_rows(batch, _within(places, at, len(batch)))
            at += len(batch)

    def whole_ids(self, ids: Ints) -> Ints:
        """The ids that some rows have in the whole dataset."""
        starts = self.starts
        blocks = np.searchsorted(starts, ids, side="right") - 1
        offsets = ids - starts[blocks]
        order = np.argsort(blocks, kind="stable")
        for block in self._bits.keys() & np.unique(blocks).tolist():
            here = order[slice(*np.searchsorted(blocks, [block, block + 1], sorter=order))]
            offsets[here] = self._places(block)[offsets[here]]
        found: Ints = self.whole.starts[self.sources][blocks] + offsets
        return found

    def locate(self, ids: Ints) -> list[tuple[str | None, int]]:
        return self.whole.locate(self.whole_ids(np.asarray(ids, np.int64)))

    def fetch(self, ids: Ints) -> pa.Table:
        return self.whole.fetch(self.whole_ids(np.asarray(ids, np.int64)))

    def check_unchanged(self) -> None:
        self.whole.check_unchanged()

    def shard(self, blocks: Sequence[int]) -> "Subset":
        shard = copy(self)
        shard.whole, shard.origin = self.whole.shard([self.sources[b] for b in blocks]), {}
        shard._bits = {block: self._bits[block] for block in blocks if block in self._bits}
        return shard

    def _places(self, block: int) -> Ints:
        return np.flatnonzero(np.unpackbits(self._bits[block]))


def without(dataset: Dataset, ids: Ints) -> Subset:
    """A dataset less some rows."""
    rising = np.sort(ids)
    parts = np.split(rising, np.searchsorted(rising, dataset.starts[1:]))

    def stays(block: Block, gone: Ints) -> Bools | None:
        if not len(gone):
            return None
        mask = np.ones(block.rows, bool)
        mask[gone - block.start] = False
        return mask

    return Subset(dataset, enumerate(map(stays, dataset.blocks, parts)))


def source_key(key: str) -> str:
    """The key of the whole block of which a block may be a part."""
    return key.partition(_PART)[0]


def _within(places: Ints, start: int, rows: int) -> Ints:
    return places[slice(*np.searchsorted(places, [start, start + rows]))] - start


def arrived(keys: Sequence[str], dataset: Dataset) -> Bools:
    """Which blocks are new since an earlier listing. Another part of an old block is not."""
    unmatched, new = Counter(map(source_key, keys)), []
    for key in (source_key(block.key) for block in dataset.blocks):
        unmatched[key] -= 1
        new.append(unmatched[key] < 0)
    return np.array(new)
