"""What `Metric` knows of one ellipsoid, for a stack of matrices that are each T above F."""

from collections.abc import Sequence

import numpy as np

from mvce.base.arrays import Bools, Floats, Ints
from mvce.numerics.linalg.pivoted_lq import norms


def stacked(transforms: Sequence[Floats], flats: Sequence[Floats]) -> Floats:
    """The stack, of shape ellipsoids × d × d."""
    rows = np.concatenate([part for pair in zip(transforms, flats, strict=True) for part in pair])
    return rows.reshape(len(flats), -1, rows.shape[1])


def along(matrices: Floats, ranks: Ints) -> Bools:
    """Which rows of each matrix are those of T."""
    return np.arange(matrices.shape[1]) < ranks[:, None]


def inverses(matrices: Floats) -> Floats:
    """Each `Metric.inverse`."""
    scale = np.abs(matrices).max(axis=1, keepdims=True)
    balanced = matrices / scale
    size = np.abs(balanced).max(axis=2, keepdims=True)
    found: Floats = np.linalg.inv(balanced / size) / size.swapaxes(1, 2) / scale.swapaxes(1, 2)
    return found


def conditions(matrices: Floats, ranks: Ints) -> Floats:
    """Each `Metric.condition`. It is NaN where the inverse is not finite."""
    count, d = matrices.shape[:2]
    reach = norms(inverses(matrices).reshape(-1, d)).reshape(count, d, 1)
    found: Floats = np.linalg.norm(
        (np.abs(matrices) @ reach)[..., 0] * along(matrices, ranks), axis=1
    )
    return found
