"""The one kernel: |T(x − c)|², which is a leverage score or a distance, by the metric (T, c).

It is compiled when the package is built. Where that could not be done, its NumPy twin serves.
"""

import os

import numpy as np

from mvce.base.arrays import Floats, Ints
from mvce.numerics.linalg.kernel import numpy_twin
from mvce.numerics.linalg.kernel.numpy_twin import Columns, Picked, Rounded

try:
    from mvce.numerics.linalg.kernel import compiled

    AVAILABLE = tuple(dict.fromkeys([compiled.instructions(), "portable", "numpy"]))
except ImportError:
    AVAILABLE = ("numpy",)

# The quickest, unless $MVCE_KERNEL names another. A result has this as `work.kernel`.
NAME = next((name for name in AVAILABLE if name == os.environ.get("MVCE_KERNEL")), AVAILABLE[0])

__all__ = ["NAME", "Columns", "Kernel", "Rounded", "pick", "take"]


class Kernel:
    """Measures tiles under a matrix whose first `rank` rows are T, and whose others are F.

    It works in the matrix's precision. Each thread needs its own. `early` allows rows to be
    rounded to that precision before they are centred, which only the twin gains by.
    """

    def __init__(self, center: Floats, matrix: Floats, rank: int, early: bool = False) -> None:
        self._center, self._matrix = np.array(center, float), np.ascontiguousarray(matrix)
        self._rank, self._twin = rank, None
        if NAME == "numpy":
            self._twin = numpy_twin.Product(center.astype("f4") if early else center, matrix, rank)

    def __call__(self, tile: Floats | Columns) -> tuple[Floats, Floats | None]:
        """|T(x − c)|² for a tile of columns × rows, and |F(x − c)|² if there is a flat.

        An incomplete row, or one so far out that it overflows, gives NaN or infinity in either.
        """
        if self._twin:
            return self._twin(np.asarray(tile))
        flat = len(self._matrix) > self._rank
        out = np.empty((1 + flat, tile.shape[1]), self._matrix.dtype)
        compiled.measure(_source(tile), self._center, self._matrix, self._rank, out, NAME == "avx2")
        return out[0], out[1] if flat else None

    def sketch(self, tile: Floats | Columns, floor: float) -> tuple[Floats, Rounded]:
        """|T(x − c)|² for a tile, and in 8 bits the rows for which that is `floor` or more.

        It needs a matrix in single precision, with no flat. Rows that overflow are left out.
        """
        if self._twin:
            return self._twin.sketch(np.asarray(tile), floor)
        rows = tile.shape[1]
        scores, steps = np.empty((2, rows), np.float32)
        codes, avx2 = np.empty((rows, self._rank), np.int8), NAME == "avx2"
        sketch = floor, steps, codes
        compiled.measure(
            _source(tile), self._center, self._matrix, self._rank, scores, avx2, sketch
        )
        count = len(places := numpy_twin.reaching(scores, floor))
        return scores, Rounded(scores[places], steps[:count], codes[:count])


def pick(scores: Floats, floor: float, parts: int) -> Picked:
    """What a summary needs of some scores, which are cut into `parts` segments."""
    if NAME == "numpy":
        return numpy_twin.pick(scores, floor, parts)
    places = np.empty(parts + len(scores), np.int64)
    peak, total, count = compiled.pick(scores, floor, parts, places)
    return Picked(peak, total, places[parts : parts + count], places[:parts])


def take(tile: Floats | Columns, places: Ints) -> Floats:
    """Some rows of a tile, as a new float64 array of rows × columns."""
    if NAME == "numpy":
        return numpy_twin.take(np.asarray(tile), places)
    out = np.empty((len(places), tile.shape[0]))
    compiled.take(_source(tile), np.ascontiguousarray(places, np.int64), out)
    return out


def _source(tile: Floats | Columns) -> object:
    return tile.capsules if isinstance(tile, Columns) else tile
