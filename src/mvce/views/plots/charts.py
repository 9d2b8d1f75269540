"""The report's charts: the leverage's decay, and the versions. Each is None if it has no data."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mvce.results.result import Result
from mvce.results.version import Drift
from mvce.views import words
from mvce.views.plots import canvas, colours


class Point(NamedTuple):
    """As much of a version as its place in the charts takes."""

    version: int
    space: tuple[int, frozenset[str]]  # its rank and columns; volumes compare only within one
    log_volume: float
    drift: Drift | None

    @staticmethod
    def of(result: Result) -> "Point":
        space = result.rank, frozenset(result.columns)
        return Point(result.version or 0, space, result.log_volume, result.drift)


def leverage_png(result: Result) -> bytes | None:
    """The top scores against their rank, with the cut of the sample."""
    pairs = np.array(result.preview["leverage"] if result.preview else []).reshape(-1, 2)
    ranks, scores = pairs[(pairs > 0).all(axis=1)].T
    if not result.preview or len(ranks) < 2:
        return None
    drawing, ax = _chart("rows, the most unusual first", "leverage")
    ax.set(xscale="log", yscale="log")
    ax.plot(ranks, scores, color=colours.ELLIPSE, lw=1.8)
    cut = result.preview.get("cut", 0)
    ax.set(xlim=(0.9, 1.6 * max(ranks[-1], cut)), ylim=(scores.min() / 1.5, scores.max() * 1.5))
    for axis in ax.xaxis, ax.yaxis:
        canvas.mark_logs(axis)
    if cut:
        ax.axvspan(0.9, cut, color=colours.ELLIPSE, alpha=0.07, lw=0)
        ax.axvline(cut, color=colours.SUPPORT, lw=1.2, ls="--")
        late = math.log(cut) > math.log(ax.get_xlim()[1]) / 2
        ax.annotate(
            f"the top {cut:,} are in the sample",
            (cut, 0.97),
            xycoords=ax.get_xaxis_transform(),
            xytext=(-5 if late else 5, 0),
            textcoords="offset points",
            ha="right" if late else "left",
            va="top",
            color=colours.SUPPORT,
            fontsize=9,
        )
    return canvas.png(drawing, dpi=200)


def volume_png(history: Sequence[Point]) -> bytes | None:
    """The volume of the versions that have the last one's columns and rank, and so compare."""
    if len(history) < 2:
        return None
    last = history[-1]
    logs = np.array(
        [old.log_volume - last.log_volume if old.space == last.space else np.nan for old in history]
    )
    drawing, ax = _over_versions(history, f"volume, with version {last.version} as 1")
    if np.nanmax(np.abs(logs)) < math.log(20):
        heights = np.exp(logs)
        pad = max(0.1 * (np.nanmax(heights) - np.nanmin(heights)), 0.005)
        ax.set_ylim(low := np.nanmin(heights) - pad, high := np.nanmax(heights) + pad)
        canvas.mark(ax.yaxis, low, high)
    else:  # powers of ten, which a log axis could not hold at high dimensions
        heights = logs / math.log(10)
        ax.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        ax.yaxis.set_major_formatter(lambda power, _: words.from_log(power * math.log(10)))
    _line(ax, history, heights.tolist(), colours.ELLIPSE)
    return canvas.png(drawing, dpi=200)


def drift_png(history: Sequence[Point]) -> bytes | None:
    """Each version's largest stretch and its centre's shift, both in radii of the one before."""
    drifts = [old.drift for old in history]
    shifts = [drift["center_shift"] if drift else None for drift in drifts]
    growths = [drift["stretch"] - 1 if drift and drift["stretch"] else None for drift in drifts]
    known = [value for value in (*shifts, *growths) if value is not None]
    if len(history) < 2 or not known:
        return None
    drawing, ax = _over_versions(history, "share of the radius before")
    _line(ax, history, growths, colours.SUPPORT, "largest stretch")
    _line(ax, history, shifts, colours.ROWS, "centre's shift")
    low, high = min(0, *known), max(0.01, *known)
    ax.set_ylim(low - 0.06 * (high - low), high + 0.25 * (high - low))
    ax.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(lambda share, _: f"{words.number_near(100 * share, 100 * high)}%")
    ax.legend(loc="upper left", ncols=2, frameon=False, fontsize=9, labelcolor=colours.INK)
    return canvas.png(drawing, dpi=200)


def _chart(x: str, y: str) -> tuple[Figure, Axes]:
    drawing = canvas.figure(4.8, 2.8)
    ax = canvas.dress(drawing.add_subplot())
    ax.set(xlabel=x, ylabel=y)
    return drawing, ax


def _over_versions(history: Sequence[Point], y: str) -> tuple[Figure, Axes]:
    drawing, ax = _chart("version", y)
    first, last = history[0].version, history[-1].version
    pad = 0.04 * max(last - first, 5)
    ax.set_xlim(first - pad, last + pad)
    ax.xaxis.set_major_locator(MaxNLocator(8, integer=True, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter("{x:.0f}")
    return drawing, ax


def _line(
    ax: Axes,
    history: Sequence[Point],
    values: Sequence[float | None],
    colour: str,
    name: str = "",
) -> None:
    versions, heights = [old.version for old in history], np.array(values, dtype=float)
    size = 4.5 if len(history) <= 40 else 2
    ax.plot(versions, heights, "o-", color=colour, lw=1.6, ms=size, label=name)
