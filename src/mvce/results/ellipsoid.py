"""The ellipsoid and its geometry."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from mvce.base.arrays import Bools, Floats
from mvce.base.errors import InputError, suggestion
from mvce.numerics.linalg import geometry
from mvce.numerics.linalg.metric import Metric
from mvce.numerics.linalg.pivoted_lq import norms, pivoted_lq
from mvce.results.points import as_points

if TYPE_CHECKING:
    import polars as pl
    from matplotlib.axes import Axes

    from mvce.results.groups import Groups
    from mvce.results.version import Version

Columns = str | int | Iterable[str | int]  # by name or by position
# How the fit read its data: the values that mean missing, and the kinds of unusual columns.
Reading = tuple[tuple[str, ...], Mapping[str, str]]
_MOST_DRAWS = 50


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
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
    _reading: Reading | None = None

    @cached_property
    def _metric(self) -> Metric:
        return Metric(self.center, self.transform, self.flat)

    @cached_property
    def _span(self) -> Floats:
        """A, of shape (d, r): the ellipsoid is c + A·u for |u| ≤ 1."""
        return pivoted_lq(self._metric.span) if len(self.flat) else self._metric.span

    @cached_property
    def _principal(self) -> tuple[Floats, Floats]:
        return geometry.principal(self._span)

    @property
    def rank(self) -> int:
        """r, the dimension of the ellipsoid."""
        return len(self.transform)

    @property
    def shape(self) -> Floats:
        """The paper's Q = r·TᵀT, of shape (d, d): inside means (x − c)ᵀQ(x − c) ≤ r."""
        return self.rank * (self.transform.T @ self.transform)

    @property
    def radii(self) -> Floats:
        """The r semi-axis lengths, longest first."""
        return self._principal[0].copy()

    @property
    def axes(self) -> Floats:
        """Unit vectors of shape (r, d): row k points along `radii[k]`, its largest entry up."""
        return self._principal[1].copy()

    @property
    def log_volume(self) -> float:
        """The natural log of the r-dimensional volume. A single point has 0."""
        return self._metric.log_volume

    def distance(self, X: Any) -> Floats:
        """|T(x − c)|: 0 at the centre, 1 on the boundary, infinite off the flat.

        Args:
            X: an array of shape (n, d), one point, or a table or mapping, whose columns are
                matched by name.

        Returns:
            A value for each row, or a scalar for one point. It is NaN for a row with a null, NaN
            or infinity, which a fit would skip.
        """
        points = as_points(X, self.columns)
        rows = points.reshape(-1, len(self.center))
        square, off = self._metric.measure(rows)
        distance = np.where((off <= 1) & (square >= 0), np.sqrt(square), np.inf)
        odd = np.flatnonzero(np.isinf(distance))
        distance[odd[~np.isfinite(rows[odd]).all(axis=1)]] = np.nan
        return distance.reshape(points.shape[:-1])[()]

    def contains(self, X: Any) -> Bools:
        """Whether each row, or one point, is inside. X is as for `distance`."""
        return self.distance(X) <= 1

    def project(self, columns: Columns) -> "Ellipsoid":
        """The shadow on some columns, in the order given. It covers those columns of the data."""
        places = self._places(columns)
        shadow = geometry.shadow(self._metric, places)
        names = tuple(self.columns[j] for j in places)
        return replace(
            self, center=shadow.center, transform=shadow.transform, flat=shadow.flat, columns=names
        )

    def bounding_box(self) -> tuple[Floats, Floats]:
        """The least and the greatest value of each column inside, each of shape (d,)."""
        metric = self._metric
        reach = (metric.half_widths + norms(metric.inverse[:, self.rank :])) * (1 + metric.error())
        return self.center - reach, self.center + reach

    def sample(self, n: int, *, seed: int | np.random.Generator | None = None) -> Floats:
        """n points drawn uniformly from the inside, of shape (n, d)."""
        if not isinstance(n, Integral) or n < 0:
            raise InputError(f"n must be a whole number of points, 0 or more, not {n!r}.")
        rng = np.random.default_rng(seed)
        points, wanted = np.empty((n, len(self.center))), np.arange(n)
        for _ in range(_MOST_DRAWS):
            # The first r coordinates of a uniform point on a sphere in r + 2 are uniform in a ball.
            normal = rng.standard_normal((len(wanted), self.rank + 2))
            ball = normal[:, : self.rank] / np.linalg.norm(normal, axis=1, keepdims=True)
            points[wanted] = drawn = self.center + ball @ self._span.T
            # Far from the origin, rounding takes some points out of a thin ellipsoid.
            if not len(wanted := wanted[~self.contains(drawn)]):
                break
        points[wanted] = self.center
        return points

    def plot(
        self, ax: "Axes | None" = None, *, columns: Columns | None = None, **style: Any
    ) -> "Axes":
        """Draw the outline of the shadow on two columns, and return the axes.

        Args:
            ax: Matplotlib axes (default: pyplot's current ones).
            columns: the columns along x and y (default: the first two).
            **style: keywords of `Axes.plot`, such as `color` or `label`.
        """
        if ax is not None and not hasattr(ax, "plot"):
            raise InputError(f"ax must be Matplotlib axes, not {ax!r}. Give columns as columns=.")
        places = self._places(range(len(self.columns))[:2] if columns is None else columns)
        if len(places) > 2:
            raise InputError(f"A plot shows one column or two, not {len(places)}. Choose two.")
        return views().outline(self.project(places), ax, style)

    def to_sql(self, dialect: str = "duckdb") -> str:
        """`distance` as one SQL expression over the columns, for "duckdb", "postgres" or "spark".

        It is null for a row with a null, NaN, infinity or one of the fit's missing values.

        Examples:
            >>> import duckdb
            >>> distance = mvce.fit({"x": [1, 3]}).ellipsoid.to_sql()
            >>> duckdb.sql(f"SELECT round({distance}, 6) FROM (SELECT 5 AS x)").fetchone()
            (3.0,)
        """
        return views().to_sql(self, dialect)

    def to_polars(self) -> "pl.Expr":
        """The same as `to_sql`, as a Polars expression named `distance`."""
        return views().to_polars(self)

    def _places(self, columns: Columns) -> list[int]:
        places, d = [], len(self.columns)
        for column in (
            columns if np.iterable(columns) and not isinstance(columns, str) else [columns]
        ):
            if isinstance(column, str) and column in self.columns:
                places.append(self.columns.index(column))
            elif isinstance(column, Integral) and not isinstance(column, bool) and -d <= column < d:
                places.append(int(column) % d)
            else:
                hint = suggestion(str(column), self.columns) if isinstance(column, str) else ""
                raise InputError(
                    f"The ellipsoid has no column {column!r}.{hint} "
                    f"Give a name, or a position from 0 to {d - 1}."
                )
        if not places or len(set(places)) < len(places):
            raise InputError("Choose at least one column, and each only once.")
        return places

    def __repr__(self) -> str:
        return views().describe_ellipsoid(self)

    def _repr_html_(self) -> str:
        return views().ellipsoid_html(self)


def metric_of(ellipsoid: Ellipsoid) -> Metric:
    """The ellipsoid as the numerical code takes it. This is no method, since it is not public."""
    return ellipsoid._metric


def reading_of(ellipsoid: Ellipsoid) -> Reading:
    return ellipsoid._reading or ((), {})


class Display(Protocol):
    """How results print, plot and export themselves. `views/display.py` provides it."""

    def describe(self, result: "Version", /) -> str: ...
    def describe_ellipsoid(self, ellipsoid: Ellipsoid, /) -> str: ...
    def result_html(self, result: "Version", /) -> str: ...
    def ellipsoid_html(self, ellipsoid: Ellipsoid, /) -> str: ...
    def outline(self, ellipsoid: Ellipsoid, ax: "Axes | None", style: dict[str, Any]) -> "Axes": ...
    def to_sql(self, fitted: "Ellipsoid | Groups", dialect: str) -> str: ...
    def to_polars(self, fitted: "Ellipsoid | Groups") -> "pl.Expr": ...


def views() -> Display:
    """Load the display when it is first needed, since this import points up the layers."""
    from mvce.views import display

    return display
