"""A dataset with some rows hidden. They read as incomplete, so every stage passes over them."""

import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from hashlib import blake2b
from itertools import chain
from typing import NamedTuple, Self

import numpy as np

from mvce.base.arrays import Bools, Floats, Ints, largest
from mvce.scan.dataset import Block, Dataset, Wrapper
from mvce.scan.state import ScanState


class Marks(NamedTuple):
    """Some of the rows of one tile, as a compressed bitmap."""

    block: int
    start: int  # the id of the tile's first row
    rows: int  # how many are marked
    bitmap: bytes

    @staticmethod
    def of(block: int, start: int, marked: Bools) -> "Marks":
        bitmap = zlib.compress(np.packbits(marked).tobytes(), 1)
        return Marks(block, start, int(np.count_nonzero(marked)), bitmap)

    def ids(self) -> Ints:
        return self.start + np.flatnonzero(np.unpackbits(_inflate(self.bitmap)))


@dataclass(frozen=True, eq=False)
class Outliers:
    """The complete rows to hide, as a compressed bitmap for each block that has any.

    That takes a bit a row at most. And unlike a rule, which rounding can sway, it hides the same
    rows on every read.
    """

    rows: int
    blocks: Ints
    ends: Ints  # where each of those blocks' bitmaps ends
    bitmaps: np.ndarray  # bytes, end to end
    values: Floats | None  # of all the rows, if they are few
    # The read that ranked them, if it kept enough of the next rows to stand for the score stage's.
    ranking: ScanState | None = None

    @staticmethod
    def of(
        dataset: Dataset, marks: Sequence[Marks], ids: Ints, values: Floats | None
    ) -> "Outliers":
        """The marked rows, and others by their rising ids."""
        marked = defaultdict(list)
        for some in marks:
            marked[some.block].append(some)
        listed = np.split(ids, np.searchsorted(ids, dataset.starts[1:]))
        bitmaps = {}
        for index, block in enumerate(dataset.blocks):
            if index in marked or len(listed[index]):
                bits = np.zeros(-(-block.rows // 8), np.uint8)
                for hidden in chain([listed[index]], map(Marks.ids, marked[index])):
                    byte, bit = np.divmod(hidden - block.start, 8)
                    np.bitwise_or.at(bits, byte, (128 >> bit).astype(np.uint8))
                bitmaps[index] = zlib.compress(bits.tobytes(), 1)
        return Outliers(
            rows=len(ids) + sum(some.rows for some in marks),
            blocks=np.array(list(bitmaps), np.int64),
            ends=np.cumsum([len(bitmap) for bitmap in bitmaps.values()], dtype=np.int64),
            bitmaps=np.frombuffer(b"".join(bitmaps.values()), np.uint8),
            values=values,
        )


class Masked(Wrapper):
    """Another dataset, with NaN in the first column of each outlier."""

    def __init__(self, whole: Dataset, outliers: Outliers) -> None:
        super().__init__(whole)
        self.hidden, self.hidden_values = outliers.rows, outliers.values
        self.outliers: Outliers | None = outliers
        parts = map(bytes, np.split(outliers.bitmaps, outliers.ends[:-1]))
        self.bitmaps = dict(zip(outliers.blocks.tolist(), parts, strict=True))
        self.blocks = [
            _rekeyed(block, self.bitmaps.get(index)) for index, block in enumerate(whole.blocks)
        ]

    def alters(self, block: int) -> bool:
        return block in self.bitmaps

    def read(self, block: int, budget: int, head: int | None = None) -> Iterator[Floats]:
        tiles = self.whole.read(block, budget, head)
        if block not in self.bitmaps:
            yield from tiles
            return
        bits, at = _inflate(self.bitmaps[block]), 0
        for tile in tiles:
            stop = at + tile.shape[1]
            hidden = np.unpackbits(bits[at // 8 : -(-stop // 8)])[at % 8 :][: stop - at]
            if hidden.any():
                tile = tile.copy(order="K")
                tile[0, hidden.view(bool)] = np.nan
            yield tile
            at = stop

    def scan_state(self) -> ScanState | None:
        """What the ranking of the outliers says of the other rows, if it was kept."""
        if not (self.outliers and (ranking := self.outliers.ranking)):
            return None
        summary, starts = ranking.summaries[0], self.starts
        hidden = np.zeros(len(summary.kept), bool)
        hidden[largest(summary.scores, self.hidden)] = True
        ids = summary.kept.ids[hidden]
        counts = np.bincount(np.searchsorted(starts, ids, side="right") - 1, minlength=len(starts))
        missing = np.column_stack([summary.blocks, np.zeros_like(counts), counts])[counts > 0]
        pilot, maxima = (
            rows[~np.isin(rows.ids, ids)] for rows in (ranking.pilot, summary.local_maxima)
        )
        # A huge outlier has left the totals no digits, so the pilot's mean score stands in.
        mean = summary.metric.measure(pilot.values)[0].sum() / max(len(pilot), 1)
        summary = replace(
            summary,
            complete=summary.complete - counts,
            total=(summary.complete - counts) * mean,
            missing=np.vstack([summary.missing, missing]),
            kept=summary.kept[~hidden],
            scores=summary.scores[~hidden],
            shared=summary.shared[~hidden],
            local_maxima=maxima,
        )
        keys = tuple(block.key for block in self.blocks)
        return replace(ranking, keys=keys, pilot=pilot, summaries=(summary,))

    def shard(self, blocks: Sequence[int]) -> Self:
        """A copy that is small to send to a worker, and can read these blocks alone."""
        shard = super().shard(blocks)
        shard.blocks = shard.whole.blocks
        shard.bitmaps = {block: self.bitmaps[block] for block in blocks if block in self.bitmaps}
        shard.hidden_values = shard.outliers = None
        return shard


def masked(dataset: Dataset, outliers: Outliers | None) -> Dataset:
    """The dataset with some rows hidden. This reads nothing."""
    return dataset if outliers is None else Masked(dataset, outliers)


def _rekeyed(block: Block, bitmap: bytes | None) -> Block:
    """What is known of a block under one mask says nothing of it under another."""
    if bitmap is None or not block.key:
        return block
    return block._replace(key=f"{block.key}-{blake2b(bitmap, digest_size=16).hexdigest()}")


def _inflate(bitmap: bytes) -> np.ndarray:
    return np.frombuffer(zlib.decompress(bitmap), np.uint8)
