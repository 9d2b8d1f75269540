"""Hold a result's JSON against its rows. Nothing here uses the package.

A result claims that every complete row x has |T(x − c)| ≤ 1 and |F(x − c)| ≤ 1, and that no much
smaller ellipsoid covers them. The first claim is checked row by row.

The second follows from weak duality. In the coordinates y = T(x − c), the result is the unit ball
of dimension r. Let S be the covariance of the support under its weights, and let any ellipsoid
(y − b)ᵀA(y − b) ≤ 1 cover the rows. Averaging that over the support gives tr(AS) ≤ 1, and so, by
the inequality of the means, det(A)·det(rS) ≤ 1. The result's volume is therefore at most
exp(gap / 2) times the smallest, where gap = −log det(rS). If the centre is fixed at the origin,
b is 0 and S is taken about the origin.
"""

import math
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import scipy.linalg

THIN = 1e-6  # the share of a column's range by which a row may miss the flat
ROUNDING = 64 * np.finfo(float).eps


class Rejected(AssertionError):
    """The result claims something that its rows do not bear out."""


def verify(result, blocks, support, gap=1e-6):
    """Check a result against all its rows, in blocks. `support` has the rows that it names."""
    center, rank = np.array(result["center"], float), result["rank"]
    maps = np.array([*result["transform"], *result["flat"]], float)
    _demand(len(result["transform"]) == rank, "the rank is not that of the transform")
    _demand(maps.shape == (len(center), len(center)), "T and F do not stack to a square")
    _demand(not (result["centered"] and center.any()), "the centre is not the origin")
    rows = np.concatenate([block[np.isfinite(block).all(axis=1)] for block in blocks])
    _demand(len(rows) == result["rows"], f"there are {len(rows)} complete rows")

    mapped = (rows - center) @ maps.T
    along, across = mapped[:, :rank], mapped[:, rank:]
    _demand((np.square(along).sum(axis=1) <= 1).all(), "a row is outside the ellipsoid")
    _demand((np.square(across).sum(axis=1) <= 1).all(), "a row is off the flat")

    # A thick flat would hide a dimension, and with it any amount of volume.
    back = _inverse(maps)
    misses = np.abs(across @ back[:, rank:].T).max(axis=0)
    size = np.abs(rows).max(axis=0)
    extent = size if result["centered"] else np.ptp(rows, axis=0)
    noise = ROUNDING * np.abs(back[:, rank:]) @ np.abs(maps[rank:]) @ size
    _demand((misses <= THIN * extent + noise).all(), "the rows have more dimensions than the rank")

    proven = _duality_gap(result, (support - center) @ maps[:rank].T)
    _demand(proven <= gap, f"the weights prove a gap of {proven:.3g}, and not of {gap:.3g}")
    stated = result["gap_bound"]
    _demand(proven <= 1.01 * stated + 1e-11, f"the gap is {proven:.3g}, but {stated:.3g} is stated")
    volume = _log_volume(back[:, :rank])
    _demand(abs(volume - result["log_volume"]) <= 1e-6, f"the log volume is {volume:.9g}")


def verify_files(result, files, gap=1e-6):
    """Check a result against all the Parquet files of its dataset."""
    blocks = {Path(file).resolve(): _coordinates(file, result["columns"]) for file in files}
    places = [(Path(row["file"]).resolve(), row["row"]) for row in result["support"]]
    known = all(file in blocks and 0 <= row < len(blocks[file]) for file, row in places)
    _demand(known, "the support names a row that the files do not have")
    verify(result, blocks.values(), np.array([blocks[file][row] for file, row in places]), gap)


def _coordinates(file, columns):
    """A file's rows. A list column gives the coordinates NAME[0], NAME[1] and so on."""
    table = pq.ParquetFile(file).read()

    def values(name):
        if name in table.column_names:
            return table[name].cast("float64", safe=False).to_numpy()
        column, _, place = name.removesuffix("]").rpartition("[")
        lists = table[column].to_pylist()
        return np.array([items[int(place)] if items else None for items in lists], float)

    return np.column_stack([values(name) for name in columns])


def _duality_gap(result, support):
    weights = np.array([row["weight"] for row in result["support"]])
    _demand((weights >= 0).all(), "a weight is negative")
    _demand(abs(weights.sum() - 1) <= 1e-9, "the weights do not sum to 1")
    _demand(np.isfinite(support).all(), "the support has an incomplete row")
    weights = weights / weights.sum()
    spread = support if result["centered"] else support - weights @ support
    sign, log_det = np.linalg.slogdet(result["rank"] * (spread.T * weights) @ spread)
    return -log_det if sign > 0 else math.inf


def _inverse(matrix):
    """Columns may differ in their units by any factor, so the scales are taken out first."""
    columns = np.abs(matrix).max(axis=0)
    rows = np.abs(matrix / columns).max(axis=1)
    return np.linalg.inv(matrix / columns / rows[:, None]) / columns[:, None] / rows


def _log_volume(axes):
    """The log volume of the unit ball's image. The order and the pivots keep small rows exact."""
    rank = axes.shape[1]
    if not rank:
        return 0.0
    largest_first = axes[np.argsort(-np.abs(axes).max(axis=1))]
    triangle, _ = scipy.linalg.qr(largest_first, mode="r", pivoting=True)
    ball = rank / 2 * math.log(math.pi) - math.lgamma(rank / 2 + 1)
    return ball + np.log(np.abs(np.diag(triangle))).sum()


def _demand(holds, otherwise):
    if not holds:
        raise Rejected(otherwise)
