"""Arrays and lists of rows, checked and with their columns chosen. This needs only NumPy."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mvce.arrays import Floats
from mvce.errors import InputError
from mvce.options import Options
from mvce.scan.dataset import tile_rows
from mvce.sources.array import ArrayDataset
from mvce.sources.choice import NUMBER, Pick, choose, sentinels

LABEL = "The array"


def as_matrix(data: Any) -> NDArray[Any]:
    """Rows × columns of real numbers. An array that is one already is not copied."""
    if hasattr(data, "toarray"):
        raise InputError("The data is a sparse matrix. Pass its .toarray().")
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


def column_names(count: int) -> list[str]:
    """What the columns of an array are called."""
    return [f"x{j}" for j in range(count)]


def without(tile: Floats, marks: Sequence[Any]) -> Floats:
    """A tile with NaN in place of each mark, which is a number or a column of them."""
    for mark in marks:
        if (found := tile == mark).any():
            tile = np.where(found, np.nan, tile)
    return tile


def as_stored(value: float, dtype: Any) -> float:
    """A number as a column of this type would hold it: float32 has no −999.9."""
    with np.errstate(over="ignore"):
        return float(np.dtype(dtype).type(value)) if np.dtype(dtype).kind == "f" else value


class MatrixDataset(ArrayDataset):
    """The chosen columns of an array, less --missing-value, worked out a tile at a time."""

    def __init__(self, array: NDArray[Any], options: Options) -> None:
        if not len(array):
            raise InputError(f"{LABEL} has no rows. Pass at least one.")
        self.matrix = array
        self._marks = [as_stored(value, array.dtype) for value in sentinels(options)]
        self._places: list[int] | None = None
        names: Sequence[str] = column_names(array.shape[1])
        if options.columns or options.exclude or self._marks or not np.isfinite(array[0]).all():
            choice = choose(dict.fromkeys(names, NUMBER), self, options, LABEL)
            if choice.names != tuple(names):
                self._places = [int(name[1:]) for name in choice.names]
            names, self.left_out = choice.names, choice.left_out
        super().__init__(array, names, LABEL)

    def read(self, block: int, budget: int, head: int | None = None) -> Iterator[Floats]:
        if self._places is None:
            tiles = super().read(block, budget, head)
        else:
            start, rows, _ = self.blocks[block]
            tiles = self._columns(self._places, start, start + min(rows, head or rows))
        return (without(tile, self._marks) for tile in tiles) if self._marks else tiles

    def width(self, column: str) -> int:
        return 1

    def empty(self, picks: Sequence[Pick]) -> set[str]:
        places = [int(pick.column[1:]) for pick in picks]
        step = tile_rows(self.matrix.shape[1])
        for at in range(0, len(self.matrix), step):
            if not places:
                break
            tile = without(self.matrix[at : at + step, places].T, self._marks)
            places = [places[j] for j in np.flatnonzero(~np.isfinite(tile).any(axis=1))]
        return {f"x{j}" for j in places}

    def _columns(self, places: list[int], start: int, stop: int) -> Iterator[Floats]:
        step = tile_rows(len(places))
        for at in range(start, stop, step):
            tile = self.matrix[at : min(at + step, stop), places].T
            yield tile if tile.dtype in (np.float32, np.float64) else tile.astype(np.float64)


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
