"""A dataset with a few more rows after its own: those that carry the envelopes that are kept."""

from collections.abc import Iterator, Sequence
from hashlib import blake2b

import numpy as np
import pyarrow as pa

from mvce.base.arrays import Floats, Ints
from mvce.scan.dataset import Block, Dataset, Wrapper, tile_rows

KEY = "anchors"  # of their block, before what tells one set of them from another


class Anchored(Wrapper):
    """The added rows have left the window, and keep the places that they had in their files."""

    def __init__(
        self,
        whole: Dataset,
        values: Floats,
        places: Sequence[tuple[str | None, int]],
        labels: pa.Table,
    ) -> None:
        super().__init__(whole)
        self._values, self._places, self._labels = values, places, labels
        digest = blake2b(values.tobytes() + ascii(places).encode(), digest_size=16).hexdigest()
        self.blocks = [*whole.blocks, Block(whole.rows, len(values), f"{KEY}+{digest}")]

    def source_block(self, block: int) -> int | None:
        return None if self.alters(block) else block

    def alters(self, block: int) -> bool:
        return block == len(self.blocks) - 1

    def read(self, block: int, budget: int, head: int | None = None) -> Iterator[Floats]:
        if not self.alters(block):
            return self.whole.read(block, budget, head)
        values, step = self._values[:head], tile_rows(len(self.columns))
        return (values[at : at + step].T for at in range(0, len(values), step))

    def read_labels(
        self, block: int, names: Sequence[str], budget: int, head: int | None = None
    ) -> Iterator[pa.RecordBatch]:
        if not self.alters(block):
            return self.whole.read_labels(block, names, budget, head)
        labels = self._labels.slice(0, head).combine_chunks()
        for name in set(names) - set(labels.column_names):  # an --id that is newer than they are
            labels = labels.append_column(name, pa.nulls(len(labels)))
        return (batch for batch in labels.select(names).to_batches())

    def locate(self, ids: Ints) -> list[tuple[str | None, int]]:
        ids, first = np.asarray(ids, np.int64), self.blocks[-1].start
        own = iter(self.whole.locate(ids[ids < first]) if (ids < first).any() else ())
        return [next(own) if row < first else self._places[row - first] for row in ids.tolist()]
