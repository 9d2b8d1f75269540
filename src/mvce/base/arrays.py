"""The array types that the numerical code passes around, and small functions on them."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]


def marks_as_nan(tile: Floats, marks: Sequence[Any]) -> Floats:
    """A tile with NaN in place of each mark, which is a number or a column of them."""
    for mark in marks:
        if (found := tile == mark).any():
            tile = np.where(found, np.nan, tile)
    return tile


def as_stored(value: float, dtype: Any) -> float:
    """A number as a column of this type would hold it: float32 has no −999.9."""
    with np.errstate(over="ignore"):
        return float(np.dtype(dtype).type(value)) if np.dtype(dtype).kind == "f" else value


def largest(scores: Floats, count: int) -> Ints:
    """The places of the `count` largest scores, in order of place. Earlier ones win ties."""
    if count >= len(scores):
        return np.arange(len(scores))
    if count <= 0:
        return np.arange(0)
    cut = np.partition(scores, -count)[-count]
    chosen = scores > cut
    chosen[np.flatnonzero(scores == cut)[: count - np.count_nonzero(chosen)]] = True
    return np.flatnonzero(chosen)
