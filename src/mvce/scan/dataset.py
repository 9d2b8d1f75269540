"""What the numerical code knows of data: blocks of rows that can be read as arrays."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from mvce.base.arrays import Floats, Ints
from mvce.numerics.linalg.kernel import Columns

if TYPE_CHECKING:
    import pyarrow as pa

TILE_CELLS = 2**18  # a tile of this many values, and its product, stay in the processor's cache


def tile_rows(dims: int) -> int:
    """How many rows to hand over at a time."""
    return max(512, min(TILE_CELLS // max(dims, 1), 2**16))


class Block(NamedTuple):
    """The unit that is read, or proven inside without reading: a row group, for example."""

    start: int  # the id of its first row; ids count from 0 through all blocks in order
    rows: int  # at least 1, incomplete rows included
    key: str = ""  # equal keys mean equal values, in any run; empty where that is not known


def memory_blocks(rows: int, dims: int) -> list[Block]:
    """The blocks of data in memory. Two tiles each keep them small, so that few are read twice."""
    step = 2 * tile_rows(dims)
    return [Block(at, min(step, rows - at)) for at in range(0, rows, step)]


class Dataset(ABC):
    """Rows of numbers in blocks. It holds no open file, and so can be sent to a worker."""

    label: str  # names the data in messages
    columns: tuple[str, ...]
    blocks: Sequence[Block]
    left_out: Mapping[str, str] = {}  # columns that are not coordinates, each with its reason
    origin: Mapping[str, Any] = {}  # JSON that the result keeps as "source"
    remote: bool = False  # whether a read mostly waits, so that several should overlap
    in_memory = False  # whether the head of a block costs no more than its own rows
    rows_dropped: int = 0  # by --where, from the files that it was applied to on opening
    files_dropped: int = 0  # by --where, unopened, for their partition keys

    @property
    def rows(self) -> int:
        """The number of rows, complete or not."""
        return self.blocks[-1].start + self.blocks[-1].rows if self.blocks else 0

    @property
    def starts(self) -> Ints:
        """The id of each block's first row."""
        return np.array([block.start for block in self.blocks], np.int64)

    @abstractmethod
    def read(self, block: int, budget: int, head: int | None = None) -> Iterator[Floats]:
        """Yield a block's rows, or its first `head`, in order, as tiles of shape columns × rows.

        A tile is float64 or float32, has NaN for a missing value, and is never written to. The
        reader holds about `budget` bytes at most. Several threads may read at once.
        """

    def read_in_place(
        self, block: int, budget: int, head: int | None = None
    ) -> Iterator[Floats | Columns]:
        """`read` for the compiled kernel, whose tiles may be of any size, and still in Arrow."""
        return self.read(block, budget, head)

    def read_labels(
        self, block: int, names: Sequence[str], budget: int, head: int | None = None
    ) -> Iterator["pa.RecordBatch"]:
        """Yield the same rows as `read`, in batches of their own size, with some other columns.

        Those are the `labels` that the dataset was opened with: columns or partition keys of any
        plain type, which may differ from file to file.
        """
        raise NotImplementedError

    def shard(self, blocks: Sequence[int]) -> "Dataset":
        """A dataset that can read these blocks, under the same indexes, and is small to send."""
        return self

    def locate(self, ids: Ints) -> list[tuple[str | None, int]]:
        """The source file of each row id, and the row's number in that file."""
        return [(None, row) for row in ids.tolist()]

    def fetch(self, ids: Ints) -> "pa.Table":
        """Source rows by id, in the order given, with all their columns and partition keys."""
        raise NotImplementedError

    def check_unchanged(self) -> None:  # noqa: B027 - data in memory has nothing to check
        """Raise `SourceChanged` if what was read may not be what was listed."""


class Wrapper(Dataset):
    """Another dataset, seen in some other way. Whatever a subclass leaves alone is forwarded."""

    def __init__(self, whole: Dataset) -> None:
        self.whole, self.label = whole, whole.label
        self.columns, self.blocks = whole.columns, whole.blocks
        self.left_out, self.origin, self.remote = whole.left_out, whole.origin, whole.remote
        self.rows_dropped, self.files_dropped = whole.rows_dropped, whole.files_dropped

    def source_block(self, block: int) -> int | None:
        """A block's index in `whole`, or None if it is not read from there."""
        return block

    def source_ids(self, ids: Ints) -> Ints:
        """The ids that some rows have in `whole`."""
        return ids

    def alters(self, block: int) -> bool:
        """Whether this dataset's `read` gives other tiles for a block than `whole` does."""
        return False

    def read(self, block: int, budget: int, head: int | None = None) -> Iterator[Floats]:
        return self.whole.read(self._source(block), budget, head)

    def read_in_place(
        self, block: int, budget: int, head: int | None = None
    ) -> Iterator[Floats | Columns]:
        if self.alters(block):
            return self.read(block, budget, head)
        return self.whole.read_in_place(self._source(block), budget, head)

    def read_labels(
        self, block: int, names: Sequence[str], budget: int, head: int | None = None
    ) -> Iterator["pa.RecordBatch"]:
        return self.whole.read_labels(self._source(block), names, budget, head)

    def shard(self, blocks: Sequence[int]) -> Self:
        shard = copy(self)
        sources = [source for source in map(self.source_block, blocks) if source is not None]
        shard.whole, shard.origin = self.whole.shard(sources), {}
        if self.blocks is self.whole.blocks:
            shard.blocks = shard.whole.blocks
        return shard

    def locate(self, ids: Ints) -> list[tuple[str | None, int]]:
        return self.whole.locate(self.source_ids(np.asarray(ids, np.int64)))

    def fetch(self, ids: Ints) -> "pa.Table":
        return self.whole.fetch(self.source_ids(np.asarray(ids, np.int64)))

    def check_unchanged(self) -> None:
        self.whole.check_unchanged()

    def _source(self, block: int) -> int:
        source = self.source_block(block)
        assert source is not None
        return source
