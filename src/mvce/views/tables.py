"""The rows of the report's tables, as text."""

import math
from typing import NamedTuple

import numpy as np

from mvce.options import flag
from mvce.result import Result
from mvce.views import words
from mvce.views.extent import Extent
from mvce.views.facts import Fact
from mvce.views.plots import previewed
from mvce.views.reading import sources

BINS = 48
_LEAST_SUPPORT = 10


class Range(NamedTuple):
    """How far the ellipsoid reaches along a column."""

    column: str
    low: str
    center: str
    high: str
    notes: list[str]
    density: list[tuple[int, float]]  # (bin, height up to 1) of the rows between low and high
    support: list[int]  # the bins that hold a support row


class SupportLine(NamedTuple):
    file: str  # less the folder that all share
    row: int
    weight: float
    extremes: list[tuple[str, str]]  # (column, value) where it is farthest from the other rows


class SupportTable(NamedTuple):
    home: str  # the file, or the folder of the files
    lines: list[SupportLine]


def ranges(result: Result, extent: Extent) -> list[Range]:
    rows, support = previewed(result, "rows"), previewed(result, "support")
    lines = []
    for j, (column, center, reach) in enumerate(
        zip(result.columns, result.center, extent.reach, strict=True)
    ):
        notes = ["linearly related"] if extent.related[j] else [] if reach else ["constant"]
        if missing := result.missing.get(column):
            notes.append(f"{missing:,} missing")
        low, high = _outward(center, reach)
        middle = words.number_near(center, reach)
        counts, marked = (
            np.histogram(np.clip(offsets[:, j] / (reach or np.inf), -1, 1), BINS, (-1, 1))[0]
            for offsets in (rows, support)
        )
        density = [(int(at), counts[at] / counts.max()) for at in np.flatnonzero(counts)]
        marks = np.flatnonzero(marked).tolist()
        lines.append(Range(words.name(column), low, middle, high, notes, density, marks))
    return lines


def support(result: Result, extent: Extent) -> SupportTable:
    """The heaviest rows of the support: those whose values the result has kept."""
    extremes = _extremes(result, extent)
    shown = result.support[: max(len(extremes), _LEAST_SUPPORT)]
    files = {row["file"] or "" for row in shown}
    home = min(files, default="")
    while len(files) > 1 and not all(file.startswith(home) for file in files):
        home = home[: max(home.rfind("/", 0, -1), home.rfind("\\", 0, -1)) + 1]
    lines = [
        SupportLine(
            words.plain((row["file"] or "").removeprefix(home)),
            row["row"],
            row["weight"],
            extremes[at] if at < len(extremes) else [],
        )
        for at, row in enumerate(shown)
    ]
    return SupportTable(words.plain(home), lines)


def sampling(result: Result) -> list[Fact]:
    """How good the sample was on its own, and what it took to get from there to the result."""
    sample = result.sample
    share = words.percent(sample["rows"] / max(result.rows, sample["rows"], 1))
    lines = [Fact("Sample", f"{words.count(sample['rows'], 'row')} ({share})")]
    if "epsilon" in sample:
        left, total = round(sample["epsilon"], 9), result.rank + (not result.centered)
        lines.append(Fact("Leverage left out", f"{words.number(left, 3)} of {total}"))
    if sample["gap"] is None:
        lines.append(Fact("Its own ellipsoid", "missed a dimension of the data"))
    else:
        text = f"gap {words.number(round(sample['gap'], 6), 3)} to the result"
        if result.options.get("repair") is False:
            text = "scaled to cover, it is the result"
        if (outside := sample.get("outside")) or sample.get("outside_exact"):
            floor = "" if sample.get("outside_exact") else "at least "
            text += f"; {floor}{words.count(outside or 0, 'row')} lay outside"
        lines.append(Fact("Its own ellipsoid", text))
    rounds, read = result.work["rounds"], result.work["rows_read"]
    work = f"{words.count(rounds, 'round')} of solving; {words.count(read, 'row')} read"
    return [*lines, Fact("In all", work)]


def provenance(result: Result) -> list[Fact]:
    """What someone would need to fit it again."""
    lines = []
    if given := sources(result):
        lines.append(Fact("Source", words.some([words.plain(source) for source in given], 12)))
    flags = []
    for name, value in result.options.items():
        if isinstance(value, bool):
            flags.append(flag(name if value else f"no_{name}"))
        else:
            text = words.names(list(map(str, value)), 12) if isinstance(value, list) else value
            flags.append(f"{flag(name)} {text}")
    return [*lines, Fact("Options", words.plain("  ".join(flags)) or "the defaults")]


def _extremes(result: Result, extent: Extent) -> list[list[tuple[str, str]]]:
    """For each previewed support row, the columns in which it lies farthest from a typical row."""
    rows, offsets = previewed(result, "rows"), previewed(result, "support")
    typical = np.median(rows, axis=0) if len(rows) else 0
    far = np.abs(offsets - typical) / np.where(extent.constant, np.inf, extent.reach)
    return [
        [
            (
                words.name(result.columns[j], 30),
                _value(result.center[j] + offset[j], extent.reach[j]),
            )
            for j in np.argsort(-how_far, kind="stable")[:3]
            if how_far[j] > 0.3 * how_far.max()
        ]
        for offset, how_far in zip(offsets, far, strict=True)
    ]


def _outward(center: float, reach: float) -> tuple[str, str]:
    """The ends of a range, rounded away from its centre so that they still hold every row."""
    low, high = center - reach, center + reach
    if reach:
        step = 10.0 ** (math.floor(math.log10(reach)) - 3)
        low, high = math.floor(low / step + 1e-6) * step, math.ceil(high / step - 1e-6) * step
    return words.number_near(low, reach), words.number_near(high, reach)


def _value(value: float, reach: float) -> str:
    """To no more digits than the preview has kept."""
    return words.number_near(value, min(reach, max(abs(value), reach / 100)))
