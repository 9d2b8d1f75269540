"""How the memory budget is shared out, and what cannot fit in it."""

from dataclasses import dataclass

from mvce.base.errors import InputError
from mvce.base.threads import cores

MAX_DIMS = 2000
COLUMN_BYTES = 3 * 2**20  # a reader may hold this much of each column: a dictionary and two pages
HELD_BYTES = 13  # for each value of a block that is decoded whole, with the allocator's slack
_LIBRARIES = 160 * 2**20  # Python, NumPy, SciPy and pyarrow, loaded and idle
_COPIES = 7  # of the rows held, at the peak of a merge or a solve


@dataclass(frozen=True)
class Budget:
    """What the libraries leave goes to reading and to rows held, which seldom peak together."""

    memory: int
    dims: int
    remote: bool = False
    libraries: int = _LIBRARIES

    @property
    def _free(self) -> int:
        return self.memory - self.libraries

    @property
    def reading(self) -> int:
        """The bytes that all readers together may hold."""
        return self._free * 2 // 5

    @property
    def threads(self) -> int:
        """One a core, or four where reads wait, while each still gets a useful share."""
        return max(1, min(cores() * (4 if self.remote else 1), self.reading // (16 * 2**20)))

    @property
    def per_thread(self) -> int:
        """The bytes that one reader may hold."""
        return self.reading // self.threads

    @property
    def rows(self) -> int:
        """The most rows that may be held at once, as candidates or as the sample."""
        return self._free * 2 // 3 // (_COPIES * 8 * (self.dims + 3))

    @property
    def kept(self) -> int:
        """The most rows that a scan may keep. They are copied fewer times than a sample is."""
        return self.rows * 5 // 4

    def sketched(self, block_rows: int) -> int:
        """The most rows that a scan may sketch, at a byte a column and two floats.

        A block of so many rows may be too large for one thread's share, and yet be decoded whole.
        The next is then decoded while it is measured, which leaves less for a sketch.
        """
        block = HELD_BYTES * block_rows * self.dims
        excess = max(2 * block - self.reading, 0) if block <= self.reading else 0
        return max(self._free * 3 // 10 - excess, 0) // (self.dims + 8)

    def require_dims(self, label: str, rows: int) -> None:
        """Refuse data that is too wide for the method, or for the budget."""
        if self.dims > MAX_DIMS:
            raise InputError(
                f"{label} has {self.dims:,} columns to fit, and the limit is {MAX_DIMS:,}. "
                "Choose fewer with --columns or --exclude."
            )
        self.require_rows(min(rows, 8 * self.dims), f"Fitting {self.dims:,} columns", "--columns")

    def require_rows(self, rows: int, what: str, option: str) -> None:
        """Refuse to hold more rows than fit, naming the options to change."""
        if rows > self.rows:
            needed = self.libraries + self._free * rows // max(self.rows, 1)
            raise InputError(
                f"{what} needs {rows:,} rows in memory, and the budget holds {self.rows:,}. "
                f"Raise --memory to {needed // 2**20 + 2}MiB, or change {option}."
            )
