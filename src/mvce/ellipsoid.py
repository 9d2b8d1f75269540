"""The ellipsoid and its geometry."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from mvce.arrays import Bools, Floats
from mvce.errors import InputError
from mvce.scan.metric import Metric


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """The points x with |T(x − c)| ≤ 1 that lie on the data's flat, |F(x − c)| ≤ 1.

    Attributes:
        center: c, of shape (d,).
        transform: T, of shape (r, d), where r is the dimension of the flat.
        flat: F, of shape (d − r, d).
        columns: the names of the d coordinates.
    """

    center: Floats
    transform: Floats
    flat: Floats
    columns: tuple[str, ...]

    @cached_property
    def _metric(self) -> Metric:
        return Metric(self.center, self.transform, self.flat)

    @property
    def rank(self) -> int:
        """r, the dimension of the ellipsoid."""
        return len(self.transform)

    @property
    def shape(self) -> Floats:
        """The paper's Q = r·TᵀT, of shape (d, d): inside means (x − c)ᵀQ(x − c) ≤ r."""
        return self.rank * self.transform.T @ self.transform

    @cached_property
    def _principal(self) -> tuple[Floats, Floats]:
        axes, radii, _ = np.linalg.svd(self._metric.span, full_matrices=False)
        return radii, axes.T

    @property
    def radii(self) -> Floats:
        """The r semi-axis lengths, longest first."""
        return self._principal[0]

    @property
    def axes(self) -> Floats:
        """Unit vectors of shape (r, d): `axes[k]` points along `radii[k]`."""
        return self._principal[1]

    @property
    def log_volume(self) -> float:
        """The natural log of the r-dimensional volume."""
        ball = self.rank / 2 * math.log(math.pi) - math.lgamma(self.rank / 2 + 1)
        return ball + self._metric.log_stretch

    def distance(self, X: ArrayLike) -> Floats:
        """|T(x − c)| for each row: 0 at the centre, 1 on the boundary, infinite off the flat."""
        points = np.asarray(X, dtype=float)
        if points.shape[-1:] != self.center.shape:
            raise InputError(f"Expected rows of {len(self.center)} values, not {points.shape}.")
        square, off = self._metric.measure(points.reshape(-1, len(self.center)))
        return np.where(off > 1, np.inf, np.sqrt(square)).reshape(points.shape[:-1])

    def contains(self, X: ArrayLike) -> Bools:
        """Whether each row is inside."""
        return self.distance(X) <= 1
