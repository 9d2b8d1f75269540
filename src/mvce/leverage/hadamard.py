"""The fast Walsh-Hadamard transform."""

import numpy as np

from mvce.arrays import Floats, Ints

_RADIX = 16  # four levels of butterflies at once, as one small product that BLAS can take


def entries(rows: Ints, columns: Ints | int) -> Floats:
    """Entries of Sylvester's Hadamard matrix, of any order: H[i, j] = (−1)^popcount(i & j)."""
    signs: Floats = 1.0 - 2.0 * (np.bitwise_count(rows & columns) & 1)
    return signs


def hadamard(A: Floats) -> Floats:
    """HA in O(m log m) steps a column, where A has m rows and m is a power of two."""
    m, width = A.shape
    stride = 1
    while stride < m:
        index = np.arange(min(_RADIX, m // stride))
        A = entries(index[:, None], index) @ A.reshape(-1, len(index), stride * width)
        stride *= len(index)
    return A.reshape(m, width)
