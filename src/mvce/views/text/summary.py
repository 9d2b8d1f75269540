"""Results and ellipsoids as a few lines of text."""

import os
import re
import shutil
import textwrap
from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path

from mvce.results.ellipsoid import Ellipsoid
from mvce.results.groups import by_of
from mvce.results.version import Version
from mvce.views import words
from mvce.views.extent import extent
from mvce.views.text.facts import Fact, facts, shape, verdict
from mvce.views.text.grid import Grid, aligned
from mvce.views.text.groups import group_table
from mvce.views.text.incidents import alerts

_GLUE = "\x00"  # stands for a space that must not end a line; `words.plain` lets none through
_KEPT_TOGETHER = re.compile(r"(?<=\d) (?=(?:ms|s|min|h)\b)|(?<=--trim) |(?<=--exclude) ")
_COMMAND = re.compile(r"`mvce [^`]*`")
GROUPS_SHOWN = 12


def describe(result: Version, stored_at: str | None = None) -> str:
    """Incidents, the verdict, the groups, then the facts, and last where the result is."""
    lines = facts(result)
    if result.dataset is not None and result.version is not None:
        lines.insert(0, Fact("Version", f"{words.plain(result.dataset)}@{result.version}"))
    if stored_at:
        lines.append(Fact("Result", unbroken(stored_at)))
    table = group_table(result, GROUPS_SHOWN) if by_of(result) else None
    text = layout(verdict(result), lines, table)
    return "\n".join([*map(paragraph, alerts(result)), "", text]) if result.incidents else text


def overview(result: Version) -> str:
    """A version's incidents and its groups, without the proof."""
    lines = [paragraph(alert, "  ", "  ") for alert in alerts(result)]
    if by_of(result):
        lines += [""] * bool(lines) + _indented(group_table(result, GROUPS_SHOWN))
    return "\n".join([f"Version {result.version}, the newest:", *lines])


def _indented(table: Grid) -> list[str]:
    return [f"  {line}" for line in [*aligned(table), table.caption] if line]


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


def layout(heading: str, lines: Sequence[Fact], table: Grid | None = None) -> str:
    """A sentence, and under it a table and labelled lines, wrapped to the terminal."""
    parts = [paragraph(heading)]
    if table:
        parts += ["", *_indented(table), ""]
    parts += [paragraph(text, f"  {label:<10}", " " * 12) for label, text, _ in lines if text]
    return "\n".join(parts)


def paragraph(text: str, first: str = "", rest: str = "") -> str:
    """Text wrapped to the terminal, with these indents. A command stays on one line."""
    text = _COMMAND.sub(lambda command: command[0].replace(" ", _GLUE), text)
    return textwrap.fill(
        _KEPT_TOGETHER.sub(_GLUE, text),
        max(40, min(shutil.get_terminal_size((100, 24)).columns, 110)),
        initial_indent=first,
        subsequent_indent=rest,
        break_long_words=False,
        break_on_hyphens=False,
    ).replace(_GLUE, " ")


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
