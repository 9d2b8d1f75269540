"""How results and ellipsoids show themselves. This is all of `views` that they import."""

from typing import TYPE_CHECKING, Any

from mvce.ellipsoid import Ellipsoid
from mvce.views.notebook import ellipsoid_html, result_html
from mvce.views.summary import describe, describe_ellipsoid

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["describe", "describe_ellipsoid", "ellipsoid_html", "outline", "result_html"]


def outline(ellipsoid: Ellipsoid, ax: "Axes | None", style: dict[str, Any]) -> "Axes":
    from mvce.views.outline import draw_outline  # Matplotlib is slow to load

    return draw_outline(ellipsoid, ax, style)
