"""The outline of an ellipsoid in one or two columns, on Matplotlib axes."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from mvce.base.arrays import Floats
from mvce.results.ellipsoid import Ellipsoid, metric_of
from mvce.views.plots.lettering import label


def outline(shadow: Ellipsoid) -> Floats:
    """Points of shape (n, 2) around an ellipse, at the ends of a segment, or at a point.

    An ellipsoid of one column lies along y = 0.
    """
    if shadow.rank == 2:
        angles = np.linspace(0, 2 * np.pi, 361)
        sphere = np.column_stack([np.cos(angles), np.sin(angles)])
    else:
        sphere = np.array([[-1.0], [1.0]]) if shadow.rank else np.empty((1, 0))
    points = shadow.center + sphere @ metric_of(shadow).span.T
    return np.pad(points, ((0, 0), (0, 2 - len(shadow.center))))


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
