"""The kernel in NumPy: the fallback for the compiled one, and its oracle in the tests."""

from functools import cached_property
from itertools import pairwise
from typing import Any, Literal, NamedTuple

import numpy as np

from mvce.base.arrays import Floats, Ints

_SMALL_PRODUCT = 10**6  # multiplications, up to which OpenBLAS does not copy a product's factors
_BAND = 32  # a triangular T is multiplied in bands of about this many rows, which skips its zeros
_LEAST_REACH = 1e-20  # of a sketched row, so that its step has an inverse


class Columns:
    """An Arrow batch of float32 and float64 columns, as a tile that has not been copied."""

    def __init__(self, batch: Any) -> None:
        self._batch, self.shape = batch, (batch.num_columns, batch.num_rows)

    @cached_property
    def capsules(self) -> tuple[object, object]:
        schema, array = self._batch.__arrow_c_array__()
        return schema, array

    def __array__(self, dtype: object = None, copy: object = None) -> Floats:
        """A copy, of columns × rows, with NaN for a null."""
        return np.asarray(self._batch.to_tensor(null_to_nan=True, row_major=False)).T


class Picked(NamedTuple):
    """Of some scores. If any is NaN, so are the first two, and the others mean nothing."""

    peak: float
    total: float
    chosen: Ints  # the places of those at or above the floor
    tops: Ints  # the place of the first largest in each segment; the last takes the remainder


class Rounded(NamedTuple):
    """Some rows, each with T(x − c) rounded to a whole number of its own steps."""

    scores: Floats  # |T(x − c)|² before the rounding, in float32
    steps: Floats  # in float32
    codes: np.ndarray  # rows × rank, in int8

    def only(self, places: Ints) -> "Rounded":
        return Rounded(self.scores[places], self.steps[places], self.codes.take(places, axis=0))


def reaching(scores: Floats, floor: float) -> Ints:
    """The places of the scores that are finite, and at or above a floor."""
    return np.flatnonzero((scores >= np.float64(floor)) & (scores < np.inf))


def pick(scores: Floats, floor: float, parts: int) -> Picked:
    size, last = len(scores) // parts, len(scores) // parts * (parts - 1)
    tops = np.append(scores[:last].reshape(-1, size).argmax(axis=1), scores[last:].argmax())
    with np.errstate(all="ignore"):
        peak, total = float(scores.max()), float(scores.sum())
    chosen = np.flatnonzero(scores >= np.float64(floor))
    return Picked(peak, total, chosen, tops + size * np.arange(parts))


def take(tile: Floats, places: Ints) -> Floats:
    return np.asarray(tile.T[places], float, order="C")


class Product:
    """Measures tiles. It reuses its buffers, so each thread needs its own.

    It works in the precision of `matrix`, whose first `rank` rows are T and whose others are F.
    Rows are rounded to the precision of `center` before it is subtracted.
    """

    def __init__(self, center: Floats, matrix: Floats, rank: int) -> None:
        self._dtype, self._rank, self._outputs = matrix.dtype, rank, len(matrix)
        self._center = center if center.any() else None
        d = len(center)
        self._bands = [(0, len(matrix), matrix)]
        if len(matrix) == d >= 2 * _BAND and not np.triu(matrix, 1).any():
            bands = min(d // _BAND, 8)
            edges = [8 * round(d * k / bands / 8) for k in range(bands)] + [d]
            self._bands = [(a, b, matrix[a:b, :b]) for a, b in pairwise(edges)]
        self._buffer = np.empty((2, 0), self._dtype)

    def __call__(self, tile: Floats) -> tuple[Floats, Floats | None]:
        with np.errstate(all="ignore"):
            y = self._products(tile)
            along, across = y[: self._rank], y[self._rank : self._outputs]
            return _squares(along), _squares(across) if len(across) else None

    def sketch(self, tile: Floats, floor: float) -> tuple[Floats, Rounded]:
        with np.errstate(all="ignore"):
            y = self._products(tile)[: self._rank]
            scores = np.einsum("ij,ij->j", y, y)
        y = y.T[places := reaching(scores, floor)]
        steps = np.abs(y).max(axis=1, initial=_LEAST_REACH) / np.float32(127)
        y /= steps[:, None]
        return scores, Rounded(scores[places], steps, np.rint(y, out=y).astype(np.int8, order="C"))

    def _products(self, tile: Floats) -> Floats:
        d, m = tile.shape
        if self._buffer.shape[1] < d * m:
            self._buffer = np.empty((2, d * m), self._dtype)
        # Everything follows the tile's order in memory, so that no step has to transpose.
        order: Literal["C", "F"] = "F" if tile.strides[0] < tile.strides[1] else "C"
        z, y = (buffer[: d * m].reshape((d, m), order=order) for buffer in self._buffer)
        z = self._centered(tile, out=z)
        for a, b, band in self._bands:
            _multiply(band, z[: band.shape[1]], out=y[a:b])
        return y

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
    width = min(512, _SMALL_PRODUCT // matrix.size // 64 * 64) if matrix.size else 0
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
