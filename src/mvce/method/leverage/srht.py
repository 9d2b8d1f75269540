"""Scores from a subsampled randomised Hadamard transform (Drineas et al. 2012).

Π₁ = SHD flips the rows' signs at random, mixes them by the Hadamard matrix H, and keeps r₁ of
the mixtures. With R from the QR factorisation of Π₁X, the scores are the squared lengths of the
rows of XR⁻¹Π₂, where Π₂ projects onto r₂ = O(log n) random directions.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from mvce.base.arrays import Floats, Ints
from mvce.base.options import Options
from mvce.method.leverage.exact import lifted, metric_from_factor, triangle
from mvce.numerics.linalg.frame import frame
from mvce.numerics.linalg.metric import Metric
from mvce.scan.rows import Rows, scramble
from mvce.scan.scanner import Scanner, Tile

_FAINT = 1e-3  # the scale of the directions that Π₂ drops, since a metric must be invertible


def srht_metric(scanner: Scanner, pilot: Rows, options: Options) -> Metric:
    """The covariance of the sketch. The first r₂ rows of its transform are Π₂ᵀR⁻ᵀ."""
    n, d = scanner.dataset.rows, scanner.budget.dims
    rng = np.random.default_rng(options.seed)
    order = 1 << (n - 1).bit_length()
    r1 = min(4000 + 60 * d, max(scanner.budget.rows // 8, 4 * d), order)
    origin = frame(pilot.values, options.centered).center
    job = Sketch(origin, np.sort(rng.choice(order, r1, replace=False)), options.seed)
    metric = metric_from_factor(
        triangle([scanner.run(job, "sketch")], d + 1), origin, options.centered
    )
    r, r2 = metric.rank, projected_dims(n)
    if r <= r2:
        return metric  # Π₂ would be a rotation, which changes no length
    rotation = np.linalg.qr(rng.standard_normal((r, r)))[0]
    scale = np.where(np.arange(r) < r2, math.sqrt(r / r2), _FAINT)
    return Metric(metric.center, scale[:, None] * rotation @ metric.transform, metric.flat)


def projected_dims(rows: int) -> int:
    """r₂, which grows as the Johnson-Lindenstrauss lemma asks."""
    return math.ceil(8 * math.log(rows + 1))


@dataclass(frozen=True)
class Sketch:
    """A job that finds some rows of HD·[1, X − origin], for the one H that spans all rows.

    H is a Kronecker product: with segments of m rows, H[am + i, bm + j] = H[a, b]·H[i, j]. So each
    segment b is transformed alone, and its row i is added to row am + i with the sign H[a, b].
    """

    origin: Floats
    picks: Ints  # the rows of H that S keeps
    seed: int

    def map(self, tiles: Iterable[Tile]) -> Floats:
        m = 1 << (len(self.picks).bit_length() - 1)
        a, i = np.divmod(self.picks, m)

        def shares() -> Iterator[Floats]:
            for b, segment in self._segments(tiles, m):
                share = hadamard(segment)[i]
                share *= entries(a, b)[:, None]
                yield share

        return self.reduce(shares())

    def reduce(self, parts: Iterable[Floats]) -> Floats:
        total = np.zeros((len(self.picks), len(self.origin) + 1))
        for part in parts:
            total += part
        return total

    def _segments(self, tiles: Iterable[Tile], m: int) -> Iterator[tuple[int, Floats]]:
        """The signed rows by segment, with zeros for those that are in other tasks' tiles."""
        current, segment = None, np.zeros((m, len(self.origin) + 1))
        for tile in tiles:
            start, stop = tile.start, tile.start + tile.values.shape[1]
            rows = lifted(tile.values, self.origin)
            rows *= 1.0 - 2.0 * (scramble(np.arange(start, stop), self.seed) & 1)[:, None]
            for b in range(start // m, (stop - 1) // m + 1):
                if current is not None and b != current:
                    yield current, segment
                    segment.fill(0)
                current = b
                low, high = max(start, b * m), min(stop, b * m + m)
                segment[low - b * m : high - b * m] = rows[low - start : high - start]
        if current is not None:
            yield current, segment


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
