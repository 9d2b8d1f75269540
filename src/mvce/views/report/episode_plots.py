"""An episode's rows: against the ellipsoid on the columns at fault, and their distance in order."""

import numpy as np
from matplotlib.axes import Axes

from mvce.base.arrays import Floats
from mvce.base.times import PER_DAY
from mvce.views import words
from mvce.views.extent import extent
from mvce.views.plots import canvas, colours
from mvce.views.plots.shadows import draw_shadow
from mvce.views.report.episodes import Episode
from mvce.views.text.incidents import day

_FARTHEST = 1e100  # a plot cannot span all that a float can


def telling(episode: Episode) -> list[tuple[int, ...]]:
    """Up to two shadows. Each has a column at fault, upright, beside the one that exposes it most.

    A sensor that fails within its own range shows only against one that it used to follow.
    """
    group, reach = episode.group, extent(episode.group.ellipsoid)
    faulty = [group.columns.index(name) for name in episode.columns if name in group.columns] or [0]
    if len(group.columns) == 1:
        return [(0,)]
    offsets = np.clip(episode.values - group.center, -_FARTHEST, _FARTHEST)
    z = np.clip(offsets / np.where(reach.constant, np.inf, reach.reach), -1e6, 1e6)
    pairs: list[tuple[int, ...]] = []
    for j in (faulty * 2)[:2]:
        lean = reach.directions @ reach.directions[j]
        # The squared distance in each shadow that has column j.
        square = z**2 + (z[:, [j]] - lean * z) ** 2 / np.maximum(1 - lean**2, 1e-12)
        merit = np.where(reach.constant, -1.0, np.log1p(square).sum(axis=0))
        merit[[j, *(k for pair in pairs if j in pair for k in pair)]] = -np.inf
        if merit.max() > (-1 if pairs else -np.inf):
            pairs.append((int(merit.argmax()), j))
    return pairs


def marked_png(episode: Episode, pair: tuple[int, ...]) -> bytes:
    """One shadow with no names, for a page that sets them."""
    drawing = canvas.figure(3.2, 2.7)
    _draw_marked(drawing.add_subplot(), episode, pair)
    return canvas.png(drawing, dpi=200)


def distance_png(episode: Episode) -> bytes:
    drawing = canvas.figure(4.5, 2.7)
    _draw_distance(drawing.add_subplot(), episode)
    return canvas.png(drawing, dpi=200)


def order_name(episode: Episode) -> str:
    """What runs along the chart of distances."""
    if (times := episode.times()) is not None:
        return f"time (UTC), from {day(int(times.min()))}"
    return "row" if len({file for file, _ in episode.places}) == 1 else "these rows, in order"


def _draw_marked(ax: Axes, episode: Episode, pair: tuple[int, ...]) -> None:
    center = episode.group.center[list(pair)]
    points = np.clip(episode.values[:, pair], center - _FARTHEST, center + _FARTHEST)
    draw_shadow(ax, episode.group, pair, support=False, reaching=points)
    _dots(ax, points[:, 0], points[:, 1] if len(pair) == 2 else np.zeros(len(points)))


def _draw_distance(ax: Axes, episode: Episode) -> None:
    canvas.dress(ax)
    if (times := episode.times()) is not None:
        x = times / PER_DAY  # Matplotlib counts days from 1970
        canvas.mark_times(ax.xaxis, 7)
        pad = max(0.04 * np.ptp(x), 3 / 86_400)
    else:
        x = np.array([row for _, row in episode.places], float)
        if order_name(episode) != "row":
            x = np.linspace(1, episode.rows, len(x))
        pad = max(0.04 * np.ptp(x), 3)
        canvas.mark(ax.xaxis, max(x.min() - pad, 0), x.max() + pad)
    ax.set_xlim(x.min() - pad, x.max() + pad)
    off_flat, y = np.isinf(episode.distance), np.minimum(episode.distance, _FARTHEST)
    low, high = min(1.0, episode.limit), max(1.2, episode.limit, y[~off_flat].max(initial=1))
    if high > 20 * low:
        ax.set(yscale="log", ylim=(low / (high / low) ** 0.12, high * (high / low) ** 0.25))
        canvas.mark_logs(ax.yaxis)
        top = high * (high / low) ** 0.12
    else:
        span = high - low
        ax.set_ylim(max(0, low - 0.14 * span), high + 0.25 * span)
        canvas.mark(ax.yaxis, *ax.get_ylim())
        top = high + 0.12 * span
    _dots(ax, x, np.where(off_flat, top, y))
    _rule(ax, 1.0, "boundary", colours.ELLIPSE, "-", "top" if episode.limit > 1 else "bottom")
    if episode.limit != 1:
        text = f"alarm\nlimit {words.number(episode.limit, 3)}"
        _rule(ax, episode.limit, text, colours.INK, "--", "bottom" if episode.limit > 1 else "top")
    if off_flat.any():
        _rule(ax, top, "a constant\nhas moved", colours.MUTED, ":")


def _dots(ax: Axes, x: Floats, y: Floats) -> None:
    ax.plot(
        x, y, "o", color=colours.ALARM, ms=5 if len(x) < 30 else 3.2, mew=0, alpha=0.75, zorder=4
    )


def _rule(
    ax: Axes, height: float, text: str, colour: str, style: str, side: str = "center"
) -> None:
    """Its name stands in the margin, where it hides no dot."""
    ax.axhline(height, color=colour, lw=1.1, ls=style)
    ax.text(
        1.01, height, text, transform=ax.get_yaxis_transform(), va=side, color=colour, fontsize=8.5
    )
