"""The rows of the report's tables, as text."""

import math
from typing import NamedTuple

import numpy as np

from mvce.base.options import flag
from mvce.results.result import Result
from mvce.results.version import Version
from mvce.views import words
from mvce.views.extent import Extent, extent
from mvce.views.plots.pairs import previewed
from mvce.views.report.episodes import Episode
from mvce.views.text.facts import Fact
from mvce.views.text.grid import Grid
from mvce.views.text.reading import sources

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
    id: list[tuple[str, str]]  # (column, value) of --time and --id


class SupportTable(NamedTuple):
    home: str  # the file, or the folder of the files
    lines: list[SupportLine]


def ranges(result: Result, spread: Extent) -> list[Range]:
    rows, support = previewed(result, "rows"), previewed(result, "support")
    lines = []
    for j, (column, center, reach) in enumerate(
        zip(result.columns, result.center, spread.reach, strict=True)
    ):
        notes = ["linearly related"] if spread.related[j] else [] if reach else ["constant"]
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


def support(result: Result, spread: Extent) -> SupportTable:
    """The heaviest rows of the support: those whose values the result has kept."""
    extremes = _extremes(result, spread)
    shown = result.support[: max(len(extremes), _LEAST_SUPPORT)]
    home = _shared_folder({row["file"] or "" for row in shown})
    lines = [
        SupportLine(
            words.plain((row["file"] or "").removeprefix(home)),
            row["row"],
            row["weight"],
            extremes[at] if at < len(extremes) else [],
            [
                (words.name(name, 30), words.label(value))
                for name, value in row.get("id", {}).items()
                if name not in (result.key or ())
            ],
        )
        for at, row in enumerate(shown)
    ]
    return SupportTable(words.plain(home), lines)


def farthest_rows(episode: Episode) -> Grid:
    """Where the farthest rows are, what they are called, and their values at fault."""
    places = episode.farthest
    home = _shared_folder({episode.places[at][0] or "" for at in places})
    faulty = [episode.group.columns.index(c) for c in episode.columns if c in episode.group.columns]
    reach = extent(episode.group.ellipsoid).reach
    names = [name for name in episode.ids[0] if name not in (episode.group.key or ())]
    rows = [
        [
            *(words.label(episode.ids[at][name]) for name in names),
            "constant moved" if math.isinf(far := episode.distance[at]) else words.distance(far),
            *(_value(episode.values[at, j], reach[j]) for j in faulty),
            str(episode.places[at][1]),
            words.plain((episode.places[at][0] or "").removeprefix(home)),
        ]
        for at in places
    ]
    at_fault = [words.name(episode.group.columns[j], 30) for j in faulty]
    file = "File" if any(row[-1] for row in rows) else ""
    headings = [*(words.name(name, 30) for name in names), "Distance", *at_fault, "Row", file]
    numeric = [False] * len(names) + [True] * (len(faulty) + 2) + [False]
    where = f", in {words.plain(home)}" if home else ""
    return Grid(headings, rows, numeric, f"The farthest rows. Rows count from 0{where}.")


def _shared_folder(files: set[str]) -> str:
    """The one file, or the folder of them all."""
    home = min(files, default="")
    while len(files) > 1 and not all(file.startswith(home) for file in files):
        home = home[: max(home.rfind("/", 0, -1), home.rfind("\\", 0, -1)) + 1]
    return home


def provenance(result: Version) -> list[Fact]:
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


def _extremes(result: Result, spread: Extent) -> list[list[tuple[str, str]]]:
    """For each previewed support row, the columns in which it lies farthest from a typical row."""
    rows, offsets = previewed(result, "rows"), previewed(result, "support")
    typical = np.median(rows, axis=0) if len(rows) else 0
    far = np.abs(offsets - typical) / np.where(spread.constant, np.inf, spread.reach)
    return [
        [
            (
                words.name(result.columns[j], 30),
                _value(result.center[j] + offset[j], spread.reach[j]),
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
