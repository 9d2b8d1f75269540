"""A check or a design as a few lines of text."""

import math
import os
from collections import Counter
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING

from mvce.views import words
from mvce.views.facts import Fact
from mvce.views.summary import layout, unbroken
from mvce.views.words import count

if TYPE_CHECKING:
    from mvce.jobs.check import Check
    from mvce.jobs.design import Design

_SHOWN = 5
_RUNS_SHOWN = 30

Line = tuple[str | None, str]  # a file, and what is said of its rows


def describe_check(check: "Check", out: str | None = None) -> str:
    rows = count(check.rows, "complete row" if check.rows_skipped else "row")
    if check.outside:
        share, verb = words.percent(check.outside / check.rows), _are(check.outside)
        heading = f"{check.outside:,} of {rows} ({share}) {verb} outside the ellipsoid."
    elif check.rows:
        heading = f"No row is outside the ellipsoid, of {rows} checked."
    else:
        heading = "No row is complete, so none was checked."
    lines = list(_check_facts(check))
    if out:
        lines.append(Fact("Written", unbroken(out)))
    elif check.outside > _SHOWN:
        lines.append(Fact("", f"and {check.outside - _SHOWN:,} more, which --out lists"))
    return layout(heading, lines)


def _check_facts(check: "Check") -> Iterator[Fact]:
    if where := check.options.get("where"):
        yield Fact("Filter", f"only rows where {words.plain(where)}")
    if check.rows_skipped:
        worst = sorted(check.missing.items(), key=lambda item: -item[1])
        causes = words.some([f"{words.name(name)} ({rows:,})" for name, rows in worst])
        text = f"{count(check.rows_skipped, 'row')} with a null, NaN or infinity in {causes}"
        yield Fact("Skipped", text)
    if check.off_flat:
        text = "outside: a column that was constant, or a relation between columns, does not hold"
        yield Fact("Off flat", f"{check.off_flat:,} of those {text}")
    listed: list[Line] = []
    for row in check.worst[:_SHOWN]:
        far = row["distance"]
        how = f"distance {words.number_near(far, far - 1, 3)}" if far else "off the flat"
        text = f"row {row['row']}: {how}, due to {words.names(row['columns'])}"
        listed.append((row["file"], text))
    yield from _under_files("Farthest", listed)


def describe_design(design: "Design", out: str | None = None) -> str:
    efficiency = math.floor(design.efficiency * 1e4) / 1e4  # it is a bound, so it is rounded down
    heading = (
        f"A design of {count(len(design.runs), 'run')}, with a D-efficiency of at least "
        f"{efficiency:.4f} against the continuous optimum."
    )
    lines = list(_design_facts(design))
    if out:
        lines.append(Fact("Written", unbroken(out)))
    return layout(heading, lines)


def _design_facts(design: "Design") -> Iterator[Fact]:
    terms = ("no intercept; " if design.centered else "an intercept and ") + words.names(
        design.columns, 18
    )
    yield Fact("Model", f"{count(design.parameters, 'parameter')}: {terms}")
    if lost := len(design.columns) + (not design.centered) - design.parameters:
        yield Fact(
            "Aliased",
            f"{count(lost, 'term')} {_are(lost)} a linear combination of the others in every "
            "candidate, so no design can estimate them apart. This one is for the rest.",
        )
    text = count(design.rows, "candidate")
    for rows, why in (design.rows_skipped, "incomplete"), (design.rows_trimmed, "trimmed"):
        text += f"; {rows:,} {why}" if rows else ""
    yield Fact("Rows", text)
    repeats = Counter((run["file"], run["row"]) for run in design.runs)
    listed: list[Line] = []
    for file, group in groupby(list(repeats.items())[:_RUNS_SHOWN], lambda item: item[0][0]):
        some = [unbroken(f"{row} (x{runs})") if runs > 1 else str(row) for (_, row), runs in group]
        listed.append((file, f"{'rows' if len(some) > 1 else 'row'} {', '.join(some)}"))
    yield from _under_files("Runs", listed)
    if len(repeats) > _RUNS_SHOWN:
        yield Fact("", f"and {count(len(repeats) - _RUNS_SHOWN, 'more row')}, which --out lists")


def _under_files(label: str, listed: list[Line]) -> Iterator[Fact]:
    for file, group in groupby(listed, lambda line: line[0]):
        lines = [text for _, text in group]
        if file is not None:
            short = file.removeprefix(f"{Path.cwd()}{os.sep}")
            lines = [f"in {unbroken(short)}", *(unbroken("  ") + line for line in lines)]
        for line in lines:
            yield Fact(label, line)
            label = ""


def _are(amount: int) -> str:
    return "is" if amount == 1 else "are"
