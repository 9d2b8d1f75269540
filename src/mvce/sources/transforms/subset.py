"""Some of a dataset's rows, as a dataset. The others are gone, where a mask only hides them."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from hashlib import blake2b
from typing import Self

import numpy as np
import pyarrow as pa

from mvce.base.arrays import Bools, Floats, Ints
from mvce.base.io.arrow import take_rows
from mvce.scan.dataset import Block, Dataset, Wrapper

_PART = "+"  # in a block's key, before what tells one part of the block from another


class Subset(Wrapper):
    """Whole blocks of another dataset, and parts of blocks. It takes a bit for a row of a part."""

    def __init__(self, whole: Dataset, kept: Iterable[tuple[int, Bools | None]]) -> None:
        """`kept` gives rising blocks, each with the rows that stay, or with None for all."""
        super().__init__(whole)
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

    def source_block(self, block: int) -> int:
        return self.sources[block]

    def alters(self, block: int) -> bool:
        return block in self._bits

    def read(self, block: int, budget: int, head: int | None = None) -> Iterator[Floats]:
        if block not in self._bits:
            yield from self.whole.read(self.sources[block], budget, head)
            return
        places, at = self._places(block)[:head], 0
        for tile in self.whole.read(self.sources[block], budget, int(places[-1]) + 1):
            if len(some := _within(places, at, tile.shape[1])):
                yield tile[:, some]
            at += tile.shape[1]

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

    def source_ids(self, ids: Ints) -> Ints:
        starts = self.starts
        blocks = np.searchsorted(starts, ids, side="right") - 1
        offsets = ids - starts[blocks]
        order = np.argsort(blocks, kind="stable")
        for block in self._bits.keys() & np.unique(blocks).tolist():
            here = order[slice(*np.searchsorted(blocks, [block, block + 1], sorter=order))]
            offsets[here] = self._places(block)[offsets[here]]
        found: Ints = self.whole.starts[self.sources][blocks] + offsets
        return found

    def own_ids(self, ids: Ints) -> Ints:
        """From rising ids in the whole dataset to those here, with −1 for a row that is gone."""
        found = np.full(len(ids), -1, np.int64)
        for block, source in enumerate(self.sources):
            start, rows, _ = self.whole.blocks[source]
            low, high = ids.searchsorted((start, start + rows))
            offsets = ids[low:high] - start
            if block in self._bits and low < high:
                stays = np.unpackbits(self._bits[block])
                offsets = np.where(
                    stays[offsets], np.cumsum(stays, dtype=np.int64)[offsets] - 1, -1
                )
            found[low:high] = np.where(offsets < 0, -1, offsets + self.blocks[block].start)
        return found

    def shard(self, blocks: Sequence[int]) -> Self:
        shard = super().shard(blocks)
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
