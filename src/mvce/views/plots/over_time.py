"""Normal beside abnormal: a group's distance over time, and a column against what it should be."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mvce.base.arrays import Floats
from mvce.base.threads import serial_blas
from mvce.views import words
from mvce.views.plots import canvas
from mvce.views.plots.colours import ALARM, EARLIER, ELLIPSE, INK, ROWS
from mvce.views.plots.lettering import label
from mvce.views.text.incidents import day

_DAY = 86_400_000_000  # microseconds; Matplotlib counts days from 1970, as we count those
_FARTHEST = 1e100  # a plot cannot span all that a float can
Span = tuple[int, int]


@serial_blas()
def incident_pngs(picture: Mapping[str, Any], period: int) -> list[tuple[bytes, str]]:
    """The two charts of an incident, each with its description. See `guard/picture.py`."""
    rows = np.array([*picture["onset"], *picture["latest"]], float).reshape(-1, 4)
    timed = not np.isnan(rows[:, 0]).any()
    x = rows[:, 0] / _DAY if timed else np.arange(len(rows)) + 1.0
    distance, value, expected = np.clip(rows[:, 1:], -_FARTHEST, _FARTHEST).T
    out = distance > 1

    peaks = np.array(picture["peaks"], float).reshape(-1, 2)
    # A period whose rows are not drawn shows its farthest one.
    peaks = peaks[~np.isin(peaks[:, 0], rows[:, 0] // period * period)] if timed else peaks[:0]
    days, ax = _chart("distance", peaks[:, 0].min(initial=rows[0, 0]) if timed else None)
    if len(peaks):
        unit = "day" if period == _DAY else "period"
        middles = (peaks[:, 0] + period / 2) / _DAY
        ax.plot(
            middles, peaks[:, 1], "s", color=ROWS, ms=4, mew=0, label=f"each {unit}'s farthest row"
        )
    _dots(ax, x, distance, out)
    _distances(ax, np.r_[distance, peaks[:, 1]], picture["limit"])

    column, ax = _chart(picture["column"], rows[0, 0] if timed else None)
    some = slice(len(picture["onset"]))
    x, value, expected, out = x[some], value[some], expected[some], out[some]
    band = expected - picture["leeway"], expected + picture["leeway"]
    ax.fill_between(
        x, *band, color=ELLIPSE, alpha=0.18, lw=0, label="what the other columns predict"
    )
    _dots(ax, x, value, out)
    canvas.mark(ax.yaxis, *ax.get_ylim())
    return [
        (_finished(days), "The group's distance over time"),
        (_finished(column), "The column at fault, against what the other columns predict"),
    ]


@serial_blas()
def backtest_png(
    peaks: Sequence[tuple[int, float, float]], incidents: Sequence[Span], faults: Sequence[Span]
) -> bytes:
    """For each period its middle, its farthest row and its limit, with some stretches marked."""
    times, distances, limits = np.array(peaks, float).reshape(-1, 3).T
    drawing, ax = _chart("distance", min(times, default=None), width=9.0, height=2.3)
    ax.plot(
        times / _DAY,
        distances,
        color=ROWS,
        lw=0.9,
        marker=".",
        ms=3,
        label="each period's farthest row",
    )
    ax.plot(times / _DAY, limits, color=INK, lw=0.8, ls="--", label="the limit")
    for spans, colour, name, top in (
        (incidents, ALARM, "incidents", 0.92),
        (faults, EARLIER, "labelled faults", 1),
    ):
        for place, (first, last) in enumerate(spans):
            style: dict[str, Any] = {"color": colour, "alpha": 0.3 if top < 1 else 1, "lw": 1.2}
            ax.axvspan(
                first / _DAY,
                last / _DAY,
                0.93 * (top == 1),
                top,
                label=None if place else name,
                **style,
            )
    _distances(ax, distances, None)
    return _finished(drawing, across=4)


def _chart(
    name: str, start: float | None, width: float = 4.8, height: float = 3.1
) -> tuple[Figure, Axes]:
    drawing = canvas.figure(width, height)
    ax = canvas.dress(drawing.add_subplot())
    text, lettering = label(name, 30)
    ax.yaxis.set_label_text(text, **lettering)
    if start is None:
        ax.set_xlabel("the new rows, in order")
    else:
        ax.set_xlabel(f"time (UTC), from {day(int(start))}")
        canvas.mark_times(ax.xaxis, int(1.5 * width))
    return drawing, ax


def _dots(ax: Axes, x: Floats, y: Floats, out: Any) -> None:
    for which, colour, name in (~out, ROWS, "rows inside"), (out, ALARM, "rows outside"):
        if which.any():
            ax.plot(x[which], y[which], "o", color=colour, ms=2.8, mew=0, alpha=0.8, label=name)


def _distances(ax: Axes, distances: Floats, limit: float | None) -> None:
    """Scale the axis, and draw the limit. Its name goes in the key, and so keeps off the dots."""
    if limit is not None:
        ax.axhline(
            limit, color=INK, lw=0.9, ls="--", label=f"the guard's limit, {words.number(limit, 3)}"
        )
    if (high := float(np.nanmax(distances, initial=limit or 1))) > 20:
        ax.set(yscale="log", ylim=(0.3, high**1.1))
        canvas.mark_logs(ax.yaxis)
    else:
        ax.set_ylim(0, 1.15 * high)
        canvas.mark(ax.yaxis, *ax.get_ylim())


def _finished(drawing: Figure, across: int = 2) -> bytes:
    drawing.legend(
        loc="outside upper center", ncols=across, frameon=False, labelcolor=INK, fontsize=8.5
    )
    return canvas.png(drawing, dpi=110)
