"""Results and ellipsoids as a few lines of text."""

import os
import re
import shutil
import textwrap
from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path

from mvce.ellipsoid import Ellipsoid
from mvce.result import Result
from mvce.views import words
from mvce.views.extent import extent
from mvce.views.facts import Fact, facts, shape, verdict

_GLUE = "\x00"  # stands for a space that must not end a line; `words.plain` lets none through
_KEPT_TOGETHER = re.compile(r"(?<=\d) (?=(?:ms|s|min|h)\b)|(?<=--trim) |(?<=`mvce) ")


def describe(result: Result, stored_at: str | None = None) -> str:
    """The verdict, then the facts, and last where the result is."""
    lines = facts(result)
    if result.dataset is not None and result.version is not None:
        lines.insert(0, Fact("Version", f"{words.plain(result.dataset)}@{result.version}"))
    if stored_at:
        lines.append(Fact("Result", unbroken(stored_at)))
    return layout(verdict(result), lines)


def describe_ellipsoid(ellipsoid: Ellipsoid) -> str:
    return layout(*ellipsoid_facts(ellipsoid))


def ellipsoid_facts(ellipsoid: Ellipsoid) -> tuple[str, list[Fact]]:
    """A heading, and the lines under it."""
    center = map(words.number_near, ellipsoid.center, extent(ellipsoid).reach)
    lines = [
        Fact("Columns", words.names(ellipsoid.columns)),
        Fact("Centre", words.some(list(center), separator="  ")),
    ]
    if radii := [words.number(radius) for radius in ellipsoid.radii]:
        shown = radii if len(radii) <= 7 else [*radii[:4], "...", *radii[-2:]]
        lines.append(Fact("Radii", "  ".join(shown)))
    heading = f"Ellipsoid in {words.count(len(ellipsoid.columns), 'dimension')}"
    return heading, [*lines, *shape(ellipsoid, ellipsoid.log_volume)]


def unbroken(text: object) -> str:
    """Users' text that `layout` keeps on one line, so that it can be copied."""
    return words.plain(text).replace(" ", _GLUE)


def layout(heading: str, lines: Sequence[Fact]) -> str:
    """A sentence, and labelled lines under it, wrapped to the terminal."""
    width = max(40, min(shutil.get_terminal_size((100, 24)).columns, 110))
    wrapped = textwrap.wrap(heading, width)
    for label, text, _ in lines:
        wrapped += textwrap.wrap(
            _KEPT_TOGETHER.sub(_GLUE, text),
            width,
            initial_indent=f"  {label:<10}",
            subsequent_indent=" " * 12,
            break_long_words=False,
            break_on_hyphens=False,
        )
    return "\n".join(wrapped).replace(_GLUE, " ")


def under_files(label: str, listed: list[tuple[str | None, str]]) -> Iterator[Fact]:
    """Lines about rows, each run of them under the name of its file."""
    for file, group in groupby(listed, lambda line: line[0]):
        lines = [text for _, text in group]
        if file is not None:
            short = file.removeprefix(f"{Path.cwd()}{os.sep}")
            lines = [f"in {unbroken(short)}", *(unbroken("  ") + line for line in lines)]
        for line in lines:
            yield Fact(label, line)
            label = ""
