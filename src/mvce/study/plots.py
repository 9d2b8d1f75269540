"""A study's plots, with a panel for each dataset. A line is the mean over seeds, in their range."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from mvce.base.io.atomic import replacing
from mvce.study.plan import Record
from mvce.study.table import grouped
from mvce.views.plots import canvas, colours
from mvce.views.plots.lettering import label

_GREEN = "#1f8a5b"
_LINES = {
    "top": ("top leverage", colours.ELLIPSE, "o"),
    "leverage": ("in proportion to leverage", colours.SUPPORT, "s"),
    "uniform": ("uniform", _GREEN, "^"),
    "paper": ("the paper's method, top 10%", colours.ELLIPSE, "o"),
    "mvce": ("mvce fit, proven on all rows", _GREEN, "^"),
    "fixed-point": ("Fixed Point", colours.SUPPORT, "s"),
}
_LINEAR_BELOW = 0.01  # so that a gap of 0 has a place on the axis


def write_plots(records: list[Record], kind: str, out: Path) -> list[Path]:
    """Draw a study's plots into a folder."""
    panels = {"gap": _gap, "time": _time} if kind == "sampling" else {"fixed-point": _race}
    for name, panel in panels.items():
        with replacing(out / f"{name}.png", durable=False) as file:
            file.write(_picture(records, panel))
    return [out / f"{name}.png" for name in panels]


def _picture(records: list[Record], panel: Callable[[Axes, list[Record]], None]) -> bytes:
    datasets = grouped(records, "data")
    drawing = canvas.figure(max(6.0, 3.3 * len(datasets)), 3.6)
    for place, some in enumerate(datasets, 1):
        ax = canvas.dress(drawing.add_subplot(1, len(datasets), place))
        panel(ax, some)
        name, lettering = label(some[0]["data"], 30)
        title = f"{name}, {some[0]['rows']:,} × {some[0]['dims']:,}"
        ax.set_title(title, color=colours.INK, fontsize=10, **lettering)
        ax.grid(color=colours.RULE, linewidth=0.5)
        for axis in ax.xaxis, ax.yaxis:
            axis.set_minor_formatter(NullFormatter())
        ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    key = {
        text: line
        for ax in drawing.axes
        for line, text in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    columns = 4 if len(datasets) > 2 else 2
    drawing.legend(key.values(), key, loc="outside upper center", ncols=columns, frameon=False)
    return canvas.png(drawing, dpi=100)


def _gap(ax: Axes, records: list[Record]) -> None:
    _by_size(ax, records, "gap")
    ax.set_yscale("symlog", linthresh=_LINEAR_BELOW, linscale=0.6)
    highest = max(_LINEAR_BELOW, *(each["gap"] or 0 for each in records))
    ax.set(ylabel="gap, g* − g*(sample)", ylim=(-_LINEAR_BELOW / 2, 2 * highest))


def _time(ax: Axes, records: list[Record]) -> None:
    _by_size(ax, records, "seconds")
    ax.axhline(records[0]["fit_seconds"], color=colours.MUTED, ls="--", label=_LINES["mvce"][0])
    ax.set(ylabel="seconds", ylim=(0, None))


def _race(ax: Axes, records: list[Record]) -> None:
    _lines(ax, records, "delta", lambda each: each["delta"], "seconds")
    if stopped := [(each["delta"], each["seconds"]) for each in records if not each["finished"]]:
        x, y = np.transpose(stopped)
        ax.plot(x, y, "x", color=colours.INK, ms=9, label="stopped short of δ")
    ax.set(xscale="log", yscale="log", xlabel="δ", ylabel="seconds")
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.invert_xaxis()


def _by_size(ax: Axes, records: list[Record], column: str) -> None:
    _lines(ax, records, "size", lambda each: each["sample_rows"] / each["rows"], column)
    ax.set(xscale="log", xlabel="sample size")
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{100 * value:g}%"))


def _lines(
    ax: Axes, records: list[Record], setting: str, place: Callable[[Record], float], column: str
) -> None:
    for some in grouped(records, "method"):
        text, color, marker = _LINES[some[0]["method"]]
        size = 9 if marker == "o" else 5  # so that a circle shows around a mark on the same spot
        points = sorted(grouped(some, setting), key=lambda point: place(point[0]))
        x = [place(point[0]) for point in points]
        values = np.array([[each[column] for each in point] for point in points], float)
        ax.plot(x, values.mean(axis=1), color=color, marker=marker, ms=size, mfc="none", label=text)
        ax.fill_between(x, values.min(axis=1), values.max(axis=1), color=color, alpha=0.15, lw=0)
