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
from mvce.views.text.account import Account, Notice
from mvce.views.text.facts import Fact, facts, shape, verdict
from mvce.views.text.grid import Grid, aligned
from mvce.views.text.groups import group_table
from mvce.views.text.incidents import Entry, accept_command

_GLUE = "\x00"  # stands for a space that must not end a line; `words.plain` lets none through
_KEPT_TOGETHER = re.compile(r"(?<=\d) (?=(?:ms|s|min|h)\b)|(?<=--trim) |(?<=--exclude) ")
_COMMAND = re.compile(r"`mvce [^`]*`")
GROUPS_SHOWN = 12
_ALERTS, _EARLIER, _ENDED_SHOWN = 5, 5, 40


def describe(
    result: Version,
    stored_at: str | None = None,
    account: Account | None = None,
    *,
    just_run: bool = False,
) -> str:
    """The state and the incidents, the verdict, the groups, the facts, and where the result is.

    Someone who has `just_run` the dataset knows that it worked, and reads the incidents first.
    """
    account = account or Account(result)
    lines = facts(result, newly_held=account.newly_held)
    if action := account.action():
        lines.insert(0, Fact("Action", action))
    if result.dataset is not None and result.version is not None:
        lines.insert(0, Fact("Version", f"{words.plain(result.dataset)}@{result.version}"))
    if stored_at:
        lines.append(Fact("Result", unbroken(stored_at)))
    table = group_table(account.marked, GROUPS_SHOWN) if by_of(result) else None
    state = _state(account, just_run=just_run)
    return "\n\n".join([*state, layout(verdict(result), lines, table)])


def describe_incidents(
    account: Account, found: Sequence[Entry], reference: str, *, only_open: bool
) -> str:
    """A table of some incidents, and then the command for each that is open."""
    noun, name = "open incident" if only_open else "incident", words.plain(reference)
    parts = [paragraph(account.status())] * bool(account.failure)
    if not found:
        guarded = "" if account.is_guarded else " Only `mvce run --guard` raises them."
        return "\n".join([*parts, f"{name} has no {noun}s.{guarded}"])
    still = [entry for entry in found if entry["state"] == "open"]
    ended = [entry for entry in found if entry["state"] != "open"]
    cut = f"Of those that have ended, the newest {_ENDED_SHOWN} are shown. --json lists them all."
    listed = sorted([*still, *ended[-_ENDED_SHOWN:]], key=lambda entry: entry["id"])
    table = account.table(listed, cut * (len(ended) > _ENDED_SHOWN))
    parts += [f"{name} has {words.count(len(found), noun)}.", "\n".join(_indented(table))]
    parts += [noticed(account.alert(entry)) for entry in still[-_ALERTS:]]
    if others := [*still[:-_ALERTS], *(entry for entry in ended if entry["rows_still_held"])]:
        accept = accept_command(others[-1], account.version.dataset, account.home)
        advice = "To accept any incident as normal, give its number, as in:"
        parts.append(noticed(Notice("", advice, [accept])))
    return "\n\n".join(parts)


def noticed(notice: Notice) -> str:
    """Each command has a line of its own, so that it can be copied."""
    text = [paragraph(notice.text), paragraph(notice.advice)]
    return "\n".join([*filter(None, text), *(f"    {line}" for line in notice.commands)])


def _state(account: Account, *, just_run: bool = False) -> list[str]:
    parts = list(map(noticed, account.alerts(_ALERTS)))
    calm = "No incident is open. " if account.is_guarded and not account.open else ""
    if account.ledger and just_run:
        done = f"Done: {action}. " if account.is_new and (action := account.action()) else ""
        parts.append(paragraph(done + calm + account.freshness()))
    elif account.ledger:
        parts.insert(0, paragraph(f"{account.status()} {calm}"))
    if earlier := account.earlier(_EARLIER):
        parts.append("\n".join(["Earlier incidents:", *_indented(earlier)]))
    parts += [noticed(notice) for notice in (account.held(), *account.warnings()) if notice]
    return list(filter(None, parts))


def overview(account: Account) -> str:
    """A version's state and its groups, without the proof."""
    parts = _state(account)
    if by_of(account.version):
        parts.append("\n".join(_indented(group_table(account.marked, GROUPS_SHOWN))))
    return "\n\n".join(parts)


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
    text = _COMMAND.sub(lambda found: found[0].replace(" ", _GLUE), text)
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
