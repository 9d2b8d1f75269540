"""Arrays and lists of rows, checked and with their columns chosen. This needs only NumPy."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import NDArray

from mvce.base.arrays import Floats, Ints, as_stored, marks_as_nan
from mvce.base.errors import InputError
from mvce.base.options import Options, sentinels
from mvce.scan.dataset import Dataset, memory_blocks, tile_rows
from mvce.sources.schema.choice import NUMBER, Pick, choose, column_names, refuse_wide

if TYPE_CHECKING:
    import pyarrow as pa

LABEL = "The array"


def as_matrix(data: Any) -> NDArray[Any]:
    """Rows × columns of real numbers. An array that is one already is not copied."""
    if hasattr(data, "toarray"):
        require_matrix(data.shape, data.dtype, LABEL)
        return cast(NDArray[Any], data if isinstance(data, SparseRows) else SparseRows(data))
    try:
        if isinstance(data, list | tuple) and any(map(np.ma.isMaskedArray, data[:1])):
            data = np.ma.stack(data)
        array = np.asarray(data)
    except ValueError:
        raise InputError("The rows differ in length. Give every row the same columns.") from None
    if array.ndim == 0:
        raise InputError(
            f"Cannot read rows from a value of type {type(data).__name__}. "
            "Pass an array, a list of rows, a table, or the path of a file or folder."
        )
    if array.dtype.kind == "O":
        array = _from_objects(array)
    require_matrix(array.shape, array.dtype, LABEL)
    if type(data) is not np.ndarray and np.ma.is_masked(data):
        array = np.where(np.ma.getmaskarray(data), np.nan, array)
    return array[:, None] if array.ndim == 1 else array


def require_matrix(shape: Sequence[int], dtype: np.dtype[Any], label: str) -> None:
    """Refuse an array that is neither a matrix nor a column of real numbers."""
    if len(shape) not in (1, 2):
        raise InputError(f"{label} has the shape {tuple(shape)}. Reshape it to rows × columns.")
    if dtype.kind not in "fiub":
        held = {"c": "complex numbers", "U": "text", "S": "text"}.get(dtype.kind, dtype)
        raise InputError(f"{label} holds {held}. Convert it to real numbers.")
    if 0 in shape[1:]:
        raise InputError(f"{label} has no columns. Pass rows × columns.")


class SparseRows:
    """A SciPy sparse matrix, of which each piece is made dense as it is asked for."""

    def __init__(self, matrix: Any) -> None:
        self._rows = (matrix.reshape(-1, 1) if matrix.ndim == 1 else matrix).tocsr()
        self.shape, self.dtype = self._rows.shape, self._rows.dtype

    def __len__(self) -> int:
        return int(self.shape[0])

    def __getitem__(self, index: Any) -> Any:
        return self._rows[index].toarray()

    def toarray(self) -> Any:
        return self._rows.toarray()


class ArrayDataset(Dataset):
    """The chosen columns of an array of any order and real type. It is not copied or changed."""

    in_memory = True

    def __init__(self, array: NDArray[Any], options: Options) -> None:
        if not len(array):
            raise InputError(f"{LABEL} has no rows. Pass at least one.")
        refuse_wide(array.shape[1], options, LABEL)
        self.label, self.matrix = LABEL, array
        self.columns = tuple(column_names(array.shape[1]))
        self._marks = [as_stored(value, array.dtype) for value in sentinels(options)]
        self._places: list[int] | slice = slice(None)
        if options.columns or options.exclude or self._marks or not np.isfinite(array[0]).all():
            choice = choose(dict.fromkeys(self.columns, NUMBER), self, options, LABEL)
            if choice.names != self.columns:
                self._places = [int(name[1:]) for name in choice.names]
            self.columns, self.left_out = choice.names, choice.left_out
        self.blocks = memory_blocks(len(array), len(self.columns))

    def read(self, block: int, budget: int, head: int | None = None) -> Iterator[Floats]:
        start, rows, _ = self.blocks[block]
        stop, step = start + min(rows, head or rows), tile_rows(len(self.columns))
        for at in range(start, stop, step):
            tile = self.matrix[at : min(at + step, stop), self._places].T
            ready = tile.dtype in (np.float32, np.float64)
            yield marks_as_nan(tile if ready else tile.astype(np.float64), self._marks)

    def fetch(self, ids: Ints) -> "pa.Table":
        from mvce.sources.memory.frames import from_numpy

        return from_numpy(self.matrix[ids])

    def width(self, column: str) -> int:
        return 1

    def empty(self, picks: Sequence[Pick]) -> set[str]:
        places = [int(pick.column[1:]) for pick in picks]
        step = tile_rows(self.matrix.shape[1])
        for at in range(0, len(self.matrix), step):
            if not places:
                break
            tile = marks_as_nan(self.matrix[at : at + step, places].T, self._marks)
            places = [places[j] for j in np.flatnonzero(~np.isfinite(tile).any(axis=1))]
        return {f"x{j}" for j in places}


def _from_objects(array: NDArray[Any]) -> NDArray[Any]:
    """Decimals, fractions and huge integers as floats, and None as NaN."""
    try:
        if any(isinstance(value, str | bytes) for value in array.flat):
            raise TypeError("some of it is text")
        return array.astype(np.float64)
    except (TypeError, ValueError, OverflowError) as why:
        raise InputError(
            f"{LABEL} must hold real numbers, or None for a missing one: {why}."
        ) from None
