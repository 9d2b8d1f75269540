"""The outline of an ellipsoid in one or two columns, on Matplotlib axes."""

from typing import Any

from matplotlib.axes import Axes

from mvce.results.ellipsoid import Ellipsoid
from mvce.views.plots.lettering import label
from mvce.views.plots.pairs import outline


def draw_outline(shadow: Ellipsoid, ax: Axes | None, style: dict[str, Any]) -> Axes:
    """Draw it, and name the axes that have no label yet."""
    if ax is None:
        from matplotlib import pyplot  # its global state is touched only when the caller asks

        ax = pyplot.gca()
    ends: dict[str, Any] = {"marker": "o"} if shadow.rank < 2 else {}
    ax.plot(*outline(shadow).T, **ends | style)
    for axis, column in zip((ax.xaxis, ax.yaxis), shadow.columns, strict=False):
        if not axis.get_label_text():
            text, lettering = label(column)
            axis.set_label_text(text, **lettering)
    return ax
