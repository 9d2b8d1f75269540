"""A metric (T, c): an ellipsoid as the numerical code sees it, and the rounding in its radii."""

import math
import threading
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mvce.base.arrays import Floats
from mvce.base.threads import by_slices
from mvce.numerics.linalg.kernel import Kernel
from mvce.numerics.linalg.pivoted_lq import log_scale, norms, pivoted_lq

ROUNDOFF = 2.0**-53
_SINGLE_ROUNDOFF = 2.0**-24
_SINGLE_LIMIT = 0.01  # single precision is used while its relative error stays below this
_EARLY_LIMIT = 1e-4  # rows are rounded to it before they are centred, if that adds less than this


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

    @property
    def stacked(self) -> Floats:
        """T above F."""
        return np.vstack([self.transform, self.flat]) if len(self.flat) else self.transform

    def same(self, other: "Metric") -> bool:
        return (
            np.array_equal(self.center, other.center)
            and np.array_equal(self.transform, other.transform)
            and np.array_equal(self.flat, other.flat)
        )

    def scaled(self, radius: float) -> "Metric":
        """The metric whose unit ball is this one's ball of some radius."""
        scaled = Metric(self.center, self.transform / radius, self.flat)
        if "condition" in vars(self) and not len(self.flat):  # it takes an inverse to find again
            vars(scaled)["condition"] = self.condition
        return scaled

    @cached_property
    def inverse(self) -> Floats:
        """[A B], with x − c = A·T(x − c) + B·F(x − c). It is found on equilibrated columns."""
        stacked = self.stacked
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
    def log_scale(self) -> float:
        """The log of the r-dimensional volume of the unit ball's image, over the ball's own."""
        if not len(self.flat):
            scale = np.abs(self.transform).max(axis=0)
            return -float(np.linalg.slogdet(self.transform / scale)[1] + np.log(scale).sum())
        return log_scale(pivoted_lq(self.span)) if self.rank else 0.0

    @property
    def log_volume(self) -> float:
        return self.rank / 2 * math.log(math.pi) - math.lgamma(self.rank / 2 + 1) + self.log_scale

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

    def kernel(self, single: bool = False) -> Kernel:
        """A kernel for one thread, in single precision or in double."""
        matrix = self.stacked.astype("f4" if single else "f8")
        return Kernel(self.center, matrix, self.rank, single and bool(self.early_rounding))

    def measure(self, rows: Floats) -> tuple[Floats, Floats]:
        """|T(x − c)|² and |F(x − c)|² for an array of rows × columns, in double precision."""
        square, off = np.empty(len(rows)), np.zeros(len(rows))
        local = threading.local()

        def some(part: slice) -> None:
            if not hasattr(local, "kernel"):
                local.kernel = self.kernel()
            square[part], across = local.kernel(rows[part].T)
            if across is not None:
                off[part] = across

        list(by_slices(some, *rows.shape))
        return square, off
