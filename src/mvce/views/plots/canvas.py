"""The look that all plots share.

Plots are drawn in threads and in servers, so nothing here touches pyplot or `rcParams`, and no
label goes through Matplotlib's formula parser, which is shared between threads.
"""

from collections.abc import Sequence
from io import BytesIO

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, LogLocator, MaxNLocator, NullLocator

from mvce.views import words
from mvce.views.plots.colours import INK, MUTED, RULE

_LETTERS_ACROSS = 42  # that fit under a panel


def figure(width: float, height: float) -> Figure:
    """A blank figure, with its size in inches."""
    return Figure((width, height), layout="constrained", facecolor="white")


def dress(ax: Axes) -> Axes:
    ax.set_facecolor("white")
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(RULE)
    ax.tick_params(which="both", color=RULE, labelcolor=MUTED, labelsize=8.5, length=3)
    for axis in ax.xaxis, ax.yaxis:
        axis.label.set(color=INK, fontsize=9.5)
    return ax


def mark(axis: Axis, low: float, high: float) -> None:
    """A few round ticks, written in full, so that no offset in a corner must be added to them."""
    longest = max(len(words.number_near(end, high - low, 2)) for end in (low, high))
    room = max(2, _LETTERS_ACROSS // (longest + 2)) if isinstance(axis, XAxis) else 7
    ticks = MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high)
    ticks = [tick for tick in ticks if low <= tick <= high]
    while len(ticks) > room:
        ticks = ticks[::2]
    axis.set_major_locator(FixedLocator(ticks))
    axis.set_major_formatter(FuncFormatter(lambda value, _: words.number_near(value, high - low)))


def mark_times(axis: Axis, most: int) -> None:
    """The axis's name must give the date. Matplotlib would print the last mark's as that of all."""
    locator = AutoDateLocator("UTC", minticks=3, maxticks=most)  # type: ignore[no-untyped-call]
    axis.set_major_locator(locator)
    axis.set_major_formatter(ConciseDateFormatter(locator, "UTC", show_offset=False))  # type: ignore[no-untyped-call]


def mark_logs(axis: Axis) -> None:
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 100 else (1,), numticks=8))
    axis.set_major_formatter(FuncFormatter(lambda value, _: words.number(value)))
    axis.set_minor_locator(NullLocator())


def legend(drawing: Figure, key: Sequence[Artist]) -> None:
    drawing.legend(handles=key, loc="outside upper center", ncols=3, frameon=False, labelcolor=INK)


def png(drawing: Figure, dpi: int) -> bytes:
    buffer = BytesIO()
    drawing.savefig(buffer, format="png", dpi=dpi, facecolor="white", metadata={"Software": None})
    return buffer.getvalue()
