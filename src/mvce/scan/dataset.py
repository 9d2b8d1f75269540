"""What the numerical code knows of data: blocks of rows that can be read as arrays."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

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
