"""An episode's rows: against the ellipsoid on the columns at fault, and their distance in order."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.lines import Line2D

from mvce.base.arrays import Floats
from mvce.base.threads import serial_blas
from mvce.views import words
from mvce.views.extent import extent
from mvce.views.plots import canvas
from mvce.views.plots.shadows import draw_shadow, name_axes
from mvce.views.report.episodes import Episode

_FARTHEST = 1e100  # a plot cannot span all that a float can


def telling(episode: Episode) -> list[tuple[int, ...]]:
    """Up to two shadows. Each has a column at fault, upright, beside the one that exposes it most.

    A sensor that fails within its own range shows only against one that it used to follow.
    """
    group, reach = episode.group, extent(episode.group.ellipsoid)
    faulty = [group.columns.index(name) for name in episode.columns if name in group.columns] or [0]
    if len(group.columns) == 1:
        return [(0,)]
    offsets = np.clip(episode.values[~episode.earlier] - group.center, -_FARTHEST, _FARTHEST)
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


@serial_blas()
def episode_png(episode: Episode) -> bytes:
    """The first shadow and the distances in one picture, with names and a key."""
    drawing = canvas.figure(8.4, 3.5)
    left, right = drawing.subplots(1, 2, width_ratios=[3, 4])
    _draw_marked(left, episode, pair := telling(episode)[0])
    name_axes(left, episode.group, pair)
    _draw_distance(right, episode)
    right.set(xlabel=order_name(episode), ylabel="distance")
    key = [
        Line2D([], [], color=canvas.ELLIPSE, label="the ellipsoid"),
        Line2D([], [], color=canvas.ALARM, marker=".", ls="", label="held rows"),
    ]
    if episode.earlier.any():
        key.append(Line2D([], [], color=canvas.EARLIER, marker=".", ls="", label="held earlier"))
    canvas.legend(drawing, key)
    return canvas.png(drawing, dpi=130)


def order_name(episode: Episode) -> str:
    """What runs along the chart of distances."""
    if episode.times():
        return "time (UTC)"
    return "row" if len({file for file, _ in episode.places}) == 1 else "these rows, in order"


def _draw_marked(ax: Axes, episode: Episode, pair: tuple[int, ...]) -> None:
    center = episode.group.center[list(pair)]
    points = np.clip(episode.values[:, pair], center - _FARTHEST, center + _FARTHEST)
    draw_shadow(ax, episode.group, pair, support=False, reaching=points)
    _dots(ax, episode, points[:, 0], points[:, 1] if len(pair) == 2 else np.zeros(len(points)))


def _draw_distance(ax: Axes, episode: Episode) -> None:
    canvas.dress(ax)
    if times := episode.times():
        x = date2num(times)  # type: ignore[no-untyped-call]
        locator = AutoDateLocator("UTC", minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator, "UTC"))  # type: ignore[no-untyped-call]
        ax.xaxis.get_offset_text().set(color=canvas.MUTED, fontsize=8.5)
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
    _dots(ax, episode, x, np.where(off_flat, top, y))
    _rule(ax, 1.0, "boundary", canvas.ELLIPSE, "-", above=episode.limit < 1)
    if episode.limit != 1:
        text = f"alarm limit {words.number(episode.limit, 3)}"
        _rule(ax, episode.limit, text, canvas.INK, "--", above=episode.limit > 1)
    if off_flat.any():
        _rule(ax, top, "off the flat: no distance", canvas.MUTED, ":", above=True)


def _dots(ax: Axes, episode: Episode, x: Floats, y: Floats) -> None:
    size = 5 if len(x) < 30 else 3.2
    for which, colour in (episode.earlier, canvas.EARLIER), (~episode.earlier, canvas.ALARM):
        ax.plot(x[which], y[which], "o", color=colour, ms=size, mew=0, alpha=0.75, zorder=4)


def _rule(ax: Axes, height: float, text: str, colour: str, style: str, *, above: bool) -> None:
    ax.axhline(height, color=colour, lw=1.1, ls=style)
    ax.annotate(
        text,
        (1, height),
        xycoords=ax.get_yaxis_transform(),
        xytext=(0, 3 if above else -3),
        textcoords="offset points",
        ha="right",
        va="bottom" if above else "top",
        color=colour,
        fontsize=8.5,
        zorder=5,
        bbox={"fc": "white", "alpha": 0.8, "lw": 0, "pad": 0.6},
    )
