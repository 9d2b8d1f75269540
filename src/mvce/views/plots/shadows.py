"""The ellipsoid's shadows over the data, from a result alone."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes

from mvce.base.arrays import Floats
from mvce.results.result import Result
from mvce.views import words
from mvce.views.extent import extent
from mvce.views.plots import canvas, colours
from mvce.views.plots.pairs import outline, previewed

# Support rows are rings, which do not hide the other rows.
_RING: dict[str, Any] = {"ls": "", "marker": "o", "ms": 5, "mfc": "none", "mec": colours.SUPPORT}
_LAYERS: tuple[Literal["rows", "support"], ...] = ("rows", "support")


def shadow_png(result: Result, pair: tuple[int, ...], others: Sequence[Result] = ()) -> bytes:
    """One shadow with no names, for a page that sets them in the reader's own fonts."""
    drawing = canvas.figure(3.2, 2.7) if len(pair) == 2 else canvas.figure(4.6, 1.3)
    draw_shadow(drawing.add_subplot(), result, pair, others)
    return canvas.png(drawing, dpi=200)


def draw_shadow(
    ax: Axes,
    result: Result,
    pair: tuple[int, ...],
    others: Sequence[Result] = (),
    *,
    support: bool = True,
    reaching: Floats | None = None,
) -> None:
    """A shadow over its rows and other groups' shadows, on axes that take in these points too."""
    canvas.dress(ax)
    shadow = result.ellipsoid.project(pair)
    rows, ring = (previewed(result, which)[:, pair] + shadow.center for which in _LAYERS)
    edge = outline(shadow)
    if len(pair) == 1:  # an interval; the rows are spread upwards so that their density shows
        rows = np.column_stack([rows, np.random.default_rng(0).uniform(-0.7, 0.7, len(rows))])
        ring = np.column_stack([ring, np.zeros(len(ring))])
        edge = np.column_stack([edge[[0, -1, -1, 0, 0], 0], [-1, -1, 1, 1, -1]])
        ax.set_ylim(-1.25, 1.25)
        ax.yaxis.set_visible(False)
        ax.spines["left"].set_visible(False)
    ax.fill(*edge.T, color=colours.ELLIPSE, alpha=0.07, lw=0)
    ax.plot(*edge.T, color=colours.ELLIPSE, lw=1.4)
    ax.plot(*rows.T, "o", color=colours.ROWS, ms=2.6, mew=0, alpha=0.6, zorder=3)
    if support:
        ax.plot(*ring.T, **_RING)
    behind = [outline(other.ellipsoid.project(pair)) for other in others]
    for place, line in enumerate(behind):
        if len(pair) == 1:
            line[:, 1] = 1.8 * (place + 1) / (len(behind) + 1) - 0.9
        ax.plot(*line.T, color=colours.ROWS, lw=0.7, alpha=0.6, marker="." * (len(line) < 3))
    reach = extent(shadow).reach
    seen = [shadow.center - reach, shadow.center + reach, *(b[:, : len(pair)] for b in behind)]
    points = np.vstack(seen if reaching is None else [*seen, reaching])
    sides = zip((ax.xaxis, ax.yaxis), "xy", points.min(axis=0), points.max(axis=0), strict=False)
    for axis, name, low, high in sides:
        middle = low / 2 + high / 2
        # Matplotlib cannot tell limits apart that agree to 13 digits.
        half = max(0.54 * (high - low), 1e-12 * abs(middle)) if high > low else abs(middle) or 1.0
        ax.set(**{f"{name}lim": (middle - half, middle + half)})
        if high > low:
            canvas.mark(axis, middle - half, middle + half)
        else:
            axis.set_ticks([middle], [words.number(middle, 15)])
