"""The ellipsoid's shadows over the data, from a result alone."""

import math
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from mvce.arrays import Floats
from mvce.result import Result
from mvce.threads import serial_blas
from mvce.views import canvas, words
from mvce.views.extent import extent
from mvce.views.lettering import label
from mvce.views.outline import outline
from mvce.views.pairs import telling_pairs

_MOST_PANELS = 6
# Support rows are rings, which do not hide the other rows.
_RING: dict[str, Any] = {"ls": "", "marker": "o", "ms": 5, "mfc": "none", "mec": canvas.SUPPORT}
_LAYERS: tuple[Literal["rows", "support"], ...] = ("rows", "support")


@serial_blas()
def shadows_png(result: Result) -> bytes:
    """The most telling shadows in one picture, with the columns' names and a key."""
    pairs = panels(result)
    across = min(len(pairs), 3)
    down = math.ceil(len(pairs) / across)
    height = 1.5 if len(pairs[0]) == 1 else 4.0 if across == 1 else 2.8 * down
    drawing = canvas.figure(max(6.0, 3.3 * across), height + 0.3)
    for place, pair in enumerate(pairs, 1):
        ax = drawing.add_subplot(down, across, place)
        _draw_shadow(ax, result, pair)
        for axis, column in zip((ax.xaxis, ax.yaxis), pair, strict=False):
            text, lettering = label(result.columns[column], 30)
            axis.set_label_text(text, **lettering)
    key = [
        Line2D([], [], color=canvas.ELLIPSE, label="the ellipsoid's shadow"),
        Line2D([], [], color=canvas.ROWS, marker=".", ls="", label="some of the rows"),
        Line2D([], [], label="support rows", **_RING),
    ]
    drawing.legend(
        handles=key, loc="outside upper center", ncols=3, frameon=False, labelcolor=canvas.INK
    )
    return canvas.png(drawing, dpi=100)


def shadow_png(result: Result, pair: tuple[int, ...]) -> bytes:
    """One shadow with no names, for a page that sets them in the reader's own fonts."""
    drawing = canvas.figure(3.2, 2.7) if len(pair) == 2 else canvas.figure(4.6, 1.3)
    _draw_shadow(drawing.add_subplot(), result, pair)
    return canvas.png(drawing, dpi=200)


def panels(result: Result) -> list[tuple[int, ...]]:
    """The columns of each shadow to show: pairs, or one column if no two vary."""
    return telling_pairs(extent(result.ellipsoid), previewed(result, "rows"), _MOST_PANELS)


def previewed(result: Result, which: Literal["rows", "support"]) -> Floats:
    """The rows that the result keeps for drawing, as offsets from the centre. It may keep none."""
    rows = result.preview[which] if result.preview else []
    return np.array(rows, dtype=float).reshape(-1, len(result.columns))


def _draw_shadow(ax: Axes, result: Result, pair: tuple[int, ...]) -> None:
    canvas.dress(ax)
    shadow = result.ellipsoid.project(pair)
    rows, support = (previewed(result, which)[:, pair] + shadow.center for which in _LAYERS)
    edge = outline(shadow)
    if len(pair) == 1:  # an interval; the rows are spread upwards so that their density shows
        rows = np.column_stack([rows, np.random.default_rng(0).uniform(-0.7, 0.7, len(rows))])
        support = np.column_stack([support, np.zeros(len(support))])
        edge = np.column_stack([edge[[0, -1, -1, 0, 0], 0], [-1, -1, 1, 1, -1]])
        ax.set_ylim(-1.25, 1.25)
        ax.yaxis.set_visible(False)
        ax.spines["left"].set_visible(False)
    ax.fill(*edge.T, color=canvas.ELLIPSE, alpha=0.07, lw=0)
    ax.plot(*edge.T, color=canvas.ELLIPSE, lw=1.4)
    ax.plot(*rows.T, "o", color=canvas.ROWS, ms=2.6, mew=0, alpha=0.6, zorder=3)
    ax.plot(*support.T, **_RING)
    sides = zip((ax.xaxis, ax.yaxis), "xy", shadow.center, extent(shadow).reach, strict=False)
    for axis, name, center, reach in sides:
        # Matplotlib cannot tell limits apart that agree to 13 digits.
        half = max(1.08 * reach, 1e-12 * abs(center)) if reach else abs(center) or 1.0
        ax.set(**{f"{name}lim": (center - half, center + half)})
        if reach:
            canvas.mark(axis, center - half, center + half)
        else:
            axis.set_ticks([center], [words.number(center, 15)])
