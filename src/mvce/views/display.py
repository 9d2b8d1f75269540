"""How results and ellipsoids show themselves. This is all of `views` that they import."""

from typing import TYPE_CHECKING, Any

from mvce.results.ellipsoid import Ellipsoid
from mvce.results.groups import Groups
from mvce.views.notebook import ellipsoid_html, result_html
from mvce.views.text.summary import describe, describe_ellipsoid

if TYPE_CHECKING:
    import polars as pl
    from matplotlib.axes import Axes

__all__ = [
    "describe",
    "describe_ellipsoid",
    "ellipsoid_html",
    "outline",
    "result_html",
    "to_polars",
    "to_sql",
]


def outline(ellipsoid: Ellipsoid, ax: "Axes | None", style: dict[str, Any]) -> "Axes":
    from mvce.views.plots.outline import draw_outline  # Matplotlib is slow to load

    return draw_outline(ellipsoid, ax, style)


def to_sql(fitted: Ellipsoid | Groups, dialect: str) -> str:
    from mvce.views.expressions import in_sql  # Arrow is slow to load

    return in_sql.to_sql(fitted, dialect)


def to_polars(fitted: Ellipsoid | Groups) -> "pl.Expr":
    from mvce.views.expressions import in_polars

    return in_polars.to_polars(fitted)
