"""From scores to a sample: the paper's threshold, and the rows that full rank needs."""

import numpy as np

from mvce.base.arrays import Floats
from mvce.numerics.linalg.frame import coordinates, frame
from mvce.scan.rows import Rows

DEFAULT_EPSILON = 0.1


def threshold_size(descending: Floats, total: float, epsilon: float) -> int | None:
    """The fewest top rows whose leverage exceeds total − ε, or None if these do not reach it."""
    size = int(np.searchsorted(np.cumsum(descending), total - epsilon, side="right")) + 1
    return size if size <= len(descending) else None


def completed(sample: Rows, others: list[Rows], centered: bool) -> Rows:
    """The sample, plus one of the other rows for each dimension that they span and it does not."""
    d = sample.values.shape[1]
    if frame(sample.spread(8 * d + 64).values, centered).rank == d:
        return sample
    rows = Rows.union([sample, *others])
    Y = coordinates(frame(rows.values, centered), rows.values, lift=not centered)
    if not Y.shape[1]:
        return sample
    ours = Y[: len(sample)]
    eigenvalues, vectors = np.linalg.eigh(ours.T @ ours)
    residual = Y @ vectors[:, eigenvalues <= 1e-12 * eigenvalues[-1]]
    residual[: len(sample)] = 0
    added = []
    for _ in range(residual.shape[1]):
        lengths = np.einsum("ij,ij->i", residual, residual)
        added.append(int(lengths.argmax()))
        if not lengths[added[-1]]:
            added.pop()
            break
        direction = residual[added[-1]] / np.sqrt(lengths[added[-1]])
        residual -= np.outer(residual @ direction, direction)
    return Rows.join([sample, rows[np.unique(np.array(added, np.int64))]])
