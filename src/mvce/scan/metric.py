"""The one kernel: |T(x − c)|², which is a leverage score or a distance, by the metric (T, c)."""

import threading
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Literal

import numpy as np

from mvce.arrays import Floats
from mvce.scan.graded import graded, log_stretch, norms
from mvce.scan.threads import by_slices

ROUNDOFF = 2.0**-53
_SINGLE_ROUNDOFF = 2.0**-24
_SINGLE_LIMIT = 0.01  # single precision is used while its relative error stays below this
_EARLY_LIMIT = 1e-4  # rows are rounded to it before they are centred, if that adds less than this
_SMALL_PRODUCT = 10**6  # multiplications, up to which OpenBLAS does not copy a product's factors
_BAND = 32  # a triangular T is multiplied in bands of about this many rows, which skips its zeros


@dataclass(frozen=True, eq=False)
class Metric:
    """A centre c, a map T onto the r coordinates of a flat, and a map F across that flat.

    T and F stack to an invertible matrix. A row with |F(x − c)| > 1 is off the flat.
    """

    center: Floats
    transform: Floats
    flat: Floats

    @property
    def rank(self) -> int:
        return len(self.transform)

    def same(self, other: "Metric") -> bool:
        return (
            np.array_equal(self.center, other.center)
            and np.array_equal(self.transform, other.transform)
            and np.array_equal(self.flat, other.flat)
        )

    def scaled(self, radius: float) -> "Metric":
        """The metric whose unit ball is this one's ball of some radius."""
        return Metric(self.center, self.transform / radius, self.flat)

    @cached_property
    def inverse(self) -> Floats:
        """[A B], with x − c = A·T(x − c) + B·F(x − c). It is found on equilibrated columns."""
        stacked = np.vstack([self.transform, self.flat])
        scale = np.abs(stacked).max(axis=0)
        balanced = stacked / scale
        size = np.abs(balanced).max(axis=1)
        inverse: Floats = np.linalg.inv(balanced / size[:, None]) / size / scale[:, None]
        return inverse

    @property
    def span(self) -> Floats:
        """A, of shape d × r, which maps the unit ball onto the ellipsoid about its centre."""
        return self.inverse[:, : self.rank]

    @cached_property
    def half_widths(self) -> Floats:
        """How far the unit ball reaches along each column."""
        return norms(self.span)

    @cached_property
    def log_stretch(self) -> float:
        """The log of the r-dimensional volume of the unit ball's image, over the ball's own."""
        if not len(self.flat):
            scale = np.abs(self.transform).max(axis=0)
            return -float(np.linalg.slogdet(self.transform / scale)[1] + np.log(scale).sum())
        return log_stretch(graded(self.span)) if self.rank else 0.0

    @cached_property
    def condition(self) -> float:
        """A bound on | |T||x − c| | over the unit ball: how much rounding is amplified."""
        return float(np.linalg.norm(np.abs(self.transform) @ norms(self.inverse)))

    def error(self, single: bool = False) -> float:
        """A bound on the error of a radius, relative to it or to 1, in any order of the sums."""
        steps = (len(self.center) + 3) * (self.condition + 0.5)
        return steps * _SINGLE_ROUNDOFF + self.early_rounding if single else steps * ROUNDOFF

    @cached_property
    def early_rounding(self) -> float:
        """The error from rounding x and c to float32 before subtracting, which is much quicker.

        It is 0 where the centre is too far from the origin, and the kernel subtracts first.
        """
        with np.errstate(all="ignore"):
            offset = float(np.linalg.norm(np.abs(self.transform) @ np.abs(self.center)))
        error = _SINGLE_ROUNDOFF * (self.condition + 3 * offset)
        return error if offset and error < _EARLY_LIMIT else 0.0

    @cached_property
    def single_is_safe(self) -> bool:
        """Whether float32 can measure radii: well conditioned, and far from its range's ends."""
        if len(self.flat) or not 1e-20 < self.half_widths.min() <= self.half_widths.max() < 1e20:
            return False
        return self.error(single=True) < _SINGLE_LIMIT

    def measure(self, rows: Floats) -> tuple[Floats, Floats]:
        """|T(x − c)|² and |F(x − c)|² for an array of rows × columns, in double precision."""
        square, off = np.empty(len(rows)), np.zeros(len(rows))
        local = threading.local()

        def some(part: slice) -> None:
            if not hasattr(local, "kernel"):
                local.kernel = Kernel(self, single=False)
            square[part], across = local.kernel(rows[part].T)
            if across is not None:
                off[part] = across

        list(by_slices(some, *rows.shape))
        return square, off


class Kernel:
    """Measures tiles under a metric. It reuses its buffers, so each thread needs its own."""

    def __init__(self, metric: Metric, single: bool) -> None:
        self._dtype = np.float32 if single else np.float64
        self._center = metric.center if metric.center.any() else None
        if single and metric.early_rounding:
            self._center = metric.center.astype(np.float32)
        self._rank = metric.rank
        T: Floats = np.vstack([metric.transform, metric.flat]).astype(self._dtype)
        d = len(T)
        bands = min(d // _BAND, 8) if d >= 2 * _BAND and not np.triu(T, 1).any() else 1
        edges = [8 * round(d * k / bands / 8) for k in range(bands)] + [d]
        self._bands = [(a, b, T[a:b, :b]) for a, b in pairwise(edges)]
        self._buffer = np.empty((2, 0), self._dtype)

    def __call__(self, tile: Floats) -> tuple[Floats, Floats | None]:
        """|T(x − c)|² for a tile of columns × rows, and |F(x − c)|² if there is a flat.

        An incomplete row, or one so far out that it overflows, gives NaN or infinity.
        """
        d, m = tile.shape
        if self._buffer.shape[1] < d * m:
            self._buffer = np.empty((2, d * m), self._dtype)
        # Everything follows the tile's order in memory, so that no step has to transpose.
        order: Literal["C", "F"] = "F" if tile.strides[0] < tile.strides[1] else "C"
        z, y = (buffer[: d * m].reshape((d, m), order=order) for buffer in self._buffer)
        with np.errstate(all="ignore"):
            z = self._centered(tile, out=z)
            for a, b, band in self._bands:
                _multiply(band, z[:b], out=y[a:b])
            along, across = y[: self._rank], y[self._rank :]
            return _squares(along), _squares(across) if len(across) else None

    def _centered(self, tile: Floats, out: Floats) -> Floats:
        if tile.dtype != self._dtype and (self._center is None or self._center.dtype == out.dtype):
            np.copyto(out, tile, casting="same_kind")
            tile = out
        if self._center is None:
            return tile
        subtract_row(tile.T, self._center, out=out.T)
        return out


def _multiply(matrix: Floats, tile: Floats, out: Floats) -> None:
    """out = matrix·tile, as a stack of small products where those are still wide enough to pay."""
    width = min(512, _SMALL_PRODUCT // matrix.size // 64 * 64)
    whole = tile.shape[1] // width * width if width >= 128 else 0
    if whole:
        matrix = np.asarray(matrix, order="F" if tile.strides[0] < tile.strides[1] else "C")
        some, their = (a[:, :whole].reshape(len(a), -1, width).swapaxes(0, 1) for a in (tile, out))
        np.matmul(matrix, some, out=their)
    np.matmul(matrix, tile[:, whole:], out=out[:, whole:])


def _squares(y: Floats) -> Floats:
    """The squared length of each column, which may overwrite y. einsum is slow down short ones."""
    if y.strides[0] < y.strides[1]:
        return np.ones(len(y), y.dtype) @ np.square(y, out=y)
    squares: Floats = np.einsum("ij,ij->j", y, y)
    return squares


def subtract_row(rows: Floats, row: Floats, out: Floats) -> None:
    """out = rows − row, rounded once. NumPy is slow over short rows, so it gets many as one."""
    m, d = rows.shape
    group = 1024 // d
    if m > 8 * group > 8 and rows.flags.c_contiguous and out.flags.c_contiguous:
        whole, shape = m - m % group, (-1, group * d)
        long_rows, long_out = rows[:whole].reshape(shape), out[:whole].reshape(shape)
        np.subtract(long_rows, np.tile(row, group), out=long_out, casting="same_kind")
        rows, out = rows[whole:], out[whole:]
    np.subtract(rows, row, out=out, casting="same_kind")
