"""A dataset with a few more rows after its own: those that carry the envelopes that are kept."""

from collections.abc import Iterator, Sequence
from hashlib import blake2b

import numpy as np
import pyarrow as pa

from mvce.base.arrays import Floats, Ints
from mvce.scan.dataset import Dataset
from mvce.sources.transforms.appended import Appended

KEY = "anchors"  # of their block, before what tells one set of them from another


class Anchored(Appended):
    """The added rows have left the window, and keep the places that they had in their files."""

    def __init__(
        self,
        whole: Dataset,
        values: Floats,
        places: Sequence[tuple[str | None, int]],
        labels: pa.Table,
    ) -> None:
        digest = blake2b(values.tobytes() + ascii(places).encode(), digest_size=16).hexdigest()
        super().__init__(whole, values, f"{KEY}+{digest}")
        self._places, self._labels = places, labels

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
