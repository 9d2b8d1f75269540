"""Lengths and volumes that stay accurate when a matrix's rows have scales far apart."""

import numpy as np

from mvce.base.arrays import Floats

_ROUNDING = 1e-11  # of a column's reach; far below what the fit calls flat


def norms(matrix: Floats) -> Floats:
    """The length of each row, with no overflow or underflow."""
    size = np.abs(matrix).max(axis=1, initial=np.finfo(float).tiny)
    lengths: Floats = size * np.linalg.norm(matrix / size[:, None], axis=1)
    return lengths


def pivoted_lq(A: Floats) -> Floats:
    """A·Q for an orthogonal Q, such that the columns fall in size and hold no rounding.

    This is QR with pivoting, except that what remains of a dependent row is set to zero. Left
    in, the rounding of a large column would pass for a radius, and hide those of small columns.
    """
    size = np.maximum(norms(A), np.finfo(float).tiny)
    L = A / size[:, None]
    for k in range(L.shape[1]):
        rest = L[:, k:]
        left = np.sqrt(np.einsum("ij,ij->i", rest, rest))
        spent = left < min(_ROUNDING, left.max())
        rest[spent] = left[spent] = 0
        pivot = int(np.argmax(left * size))
        mirror = rest[pivot] / left[pivot]  # a Householder reflection takes this row to an axis
        mirror[0] += np.copysign(1, mirror[0])
        rest -= np.outer(rest @ mirror, mirror / abs(mirror[0]))
        rest[pivot, 1:] = 0
    return L * size[:, None]


def log_scale(L: Floats) -> float:
    """The log of the product of the singular values of a `pivoted_lq` matrix."""
    size = norms(L.T)
    return float(
        np.log(size).sum() + np.log(np.abs(np.diag(np.linalg.qr(L / size, mode="r")))).sum()
    )
