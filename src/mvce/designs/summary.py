"""A design, as JSON and as a few lines of text."""

import json
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, fields
from itertools import groupby
from typing import TypedDict

from mvce.designs.left_out import LeftOut, advice
from mvce.views import words
from mvce.views.text.facts import Fact
from mvce.views.text.summary import layout, unbroken, under_files
from mvce.views.words import count

_RUNS_SHOWN = 30
_NAMES_SHOWN = 60


class DesignRun(TypedDict):
    """A row at which to run. It may come several times."""

    file: str | None
    row: int


@dataclass(frozen=True, kw_only=True, repr=False)
class Design:
    """An exact design. The fields are those of its JSON: see docs/design.md."""

    format: int
    runs: list[DesignRun]
    runs_made: int  # those of --augment, which `runs` does not list
    efficiency: float  # a proven lower bound on the D-efficiency, against the continuous optimum
    parameters: int  # the rank of the model, with its intercept
    model: str
    terms: list[str]  # those that can be estimated, besides the intercept
    dropped: list[str]  # the others
    columns: list[str]  # the numeric ones
    factors: dict[str, list[str]]  # the levels of each
    left_out: dict[str, LeftOut]  # every other column
    centered: bool  # whether the model has no intercept
    rows: int  # the candidates
    rows_skipped: int
    rows_trimmed: int

    def to_json(self) -> str:
        return json.dumps({item.name: getattr(self, item.name) for item in fields(self)})

    def __repr__(self) -> str:
        return describe_design(self)


def describe_design(design: Design, out: str | None = None) -> str:
    efficiency = math.floor(design.efficiency * 1e4) / 1e4  # it is a bound, so it is rounded down
    runs = count(len(design.runs), "run")
    if design.runs_made:
        runs = f"{count(len(design.runs), 'new run')} and {design.runs_made:,} already made"
    heading = (
        f"A design of {runs}, with a D-efficiency of at least "
        f"{efficiency:.4f} against the continuous optimum."
    )
    lines = list(_design_facts(design))
    if out:
        lines.append(Fact("Written", unbroken(out)))
    return layout(heading, lines)


def _design_facts(design: Design) -> Iterator[Fact]:
    terms = words.names(design.terms, _NAMES_SHOWN)
    if design.centered:
        terms = f"no intercept; {terms}"
    else:
        terms = f"an intercept and {terms}" if terms else "an intercept"
    yield Fact("Model", f"{count(design.parameters, 'parameter')}: {terms}")
    if design.factors:
        levels = [
            f"{words.name(name)}: {words.names(some)}" for name, some in design.factors.items()
        ]
        yield Fact("Factors", words.some(levels, _NAMES_SHOWN, "; "))
    if design.dropped:
        yield Fact(
            "Aliased",
            f"{words.names(design.dropped, _NAMES_SHOWN)}: dropped, as no design among these "
            f"candidates can tell {'them' if design.dropped[1:] else 'it'} from the terms above",
        )
    for at, line in enumerate(advice(design.left_out)):
        yield Fact("" if at else "Left out", line)
    text = count(design.rows, "candidate")
    for rows, why in (design.rows_skipped, "incomplete"), (design.rows_trimmed, "trimmed"):
        text += f"; {rows:,} {why}" if rows else ""
    yield Fact("Rows", text)
    repeats = Counter((run["file"], run["row"]) for run in design.runs)
    listed: list[tuple[str | None, str]] = []
    for file, group in groupby(list(repeats.items())[:_RUNS_SHOWN], lambda item: item[0][0]):
        some = [unbroken(f"{row} (x{runs})") if runs > 1 else str(row) for (_, row), runs in group]
        listed.append((file, f"{'rows' if len(some) > 1 else 'row'} {', '.join(some)}"))
    yield from under_files("Runs", listed)
    if len(repeats) > _RUNS_SHOWN:
        yield Fact("", f"and {count(len(repeats) - _RUNS_SHOWN, 'more row')}, which --out lists")
