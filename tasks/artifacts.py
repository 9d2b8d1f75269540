"""What a run shows in the Prefect UI. None of it is worth failing a run for."""

import base64
import hashlib
import logging
import re
import time
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from functools import lru_cache, partial
from typing import cast
from uuid import UUID

from prefect.artifacts import (
    Artifact,
    MarkdownArtifact,
    TableArtifact,
    create_progress_artifact,
    update_progress_artifact,
)

from mvce.monitor.guard.held import HeldRows
from mvce.results.groups import by_of, only_fit
from mvce.results.result import Result
from mvce.results.version import Version
from mvce.scan.scanner import SOLVING, Progress
from mvce.views import words
from mvce.views.text.facts import Fact, facts, verdict
from mvce.views.text.grid import Grid
from mvce.views.text.groups import drawn_groups, group_table, ranked
from mvce.views.text.incidents import alerts, outcome
from mvce.views.text.sampling import sampling

_SUPPORT_ROWS = _GROUPS = 20
_PROGRESS_SECONDS = 2.0  # between updates; a shorter scan shows no bar
_drawing_pool = ThreadPoolExecutor(1)
_log = logging.getLogger(__name__)


def publish(result: Version, is_new: bool, held: HeldRows | None = None) -> None:
    """Attach a summary, the heaviest support rows and a picture to the current run.

    A run that raised incidents passes the rows that its version holds, and those come first.
    """
    if held:
        with _optional():
            _incidents(result, held).create()
    for make in partial(_summary, is_new=is_new), _support, _picture:
        with _optional():
            make(result).create()


def drawing(result: Version) -> Future[bytes]:
    """The picture, drawn in the background. Ask early, before waiting for the disk."""
    return _drawing(*drawn_groups(result))


@lru_cache(maxsize=1)
def _drawing(first: Result, *others: Result) -> Future[bytes]:
    def draw() -> bytes:
        from mvce.views.plots.shadows import shadows_png  # Matplotlib is slow to load

        return shadows_png(first, others)

    return _drawing_pool.submit(draw)


@contextmanager
def scan_progress(also: Progress | None = None) -> Iterator[Progress]:
    """A callback that gives each long scan a progress bar, and never makes it wait for one."""
    context, show = copy_context(), _optional()(_Bar().show)
    with ThreadPoolExecutor(1) as sender:

        def report(name: str, done: int, total: int) -> None:
            sender.submit(context.run, show, name, done, total)
            if also:
                also(name, done, total)

        yield report


@contextmanager
def _optional() -> Iterator[None]:
    try:
        yield
    except Exception as why:
        _log.warning("An artifact could not be shown in the Prefect UI: %s", why)


class _Bar:
    """The progress artifact of the scan under way."""

    def __init__(self) -> None:
        self._artifact: UUID | None = None
        self._scan: tuple[str, int] | None = None
        self._done = 0
        self._shown = 0.0

    def show(self, name: str, done: int, total: int) -> None:
        now = time.monotonic()
        if (name, total) != self._scan or done <= self._done:
            self._artifact, self._scan, self._shown = None, (name, total), now
        self._done = done
        if now - self._shown < _PROGRESS_SECONDS and not (self._artifact and done >= total):
            return
        self._shown = now
        percent, text = (
            min(100, 100 * done / total),
            f"{name}: {done:,} of {total:,} {'digits' if name == SOLVING else 'rows'}",
        )
        if self._artifact:
            update_progress_artifact(self._artifact, percent, text)
        else:
            self._artifact = cast(UUID, create_progress_artifact(percent, description=text))


def _incidents(result: Version, held: HeldRows | None) -> Artifact:
    from mvce.views.report.episode_plots import episode_png
    from mvce.views.report.episodes import of_held
    from mvce.views.report.tables import farthest_rows

    parts = [f"**{_text(alert)}**" for alert in alerts(result, _GROUPS)]
    for episode in of_held(result, held):
        if episode.group.incidents:
            picture = _image(episode_png(episode), "The held rows, and their distance")
            parts += [f"### {_text(episode.title)}", picture, _table(farthest_rows(episode))]
    return _markdown(result, "incident", outcome(result, brief=True), parts)


def _summary(result: Version, is_new: bool) -> Artifact:
    unchanged = "Nothing changed. " if not is_new else ""
    parts = [f"**{_text(alert)}**" for alert in ([] if unchanged else alerts(result))]
    if by_of(result):
        parts.append(_table(group_table(result, _GROUPS)))
    parts += [_text(unchanged + verdict(result)), _list(facts(result))]
    if one := only_fit(result):
        parts += ["### The sample that it was solved on", _list([*sampling(one), _gaps(one)])]
    return _markdown(result, "summary", outcome(result, is_new=is_new, brief=True), parts)


def _gaps(result: Result) -> Fact:
    gaps = {
        "proven over all rows": result.gap_bound,
        "of the sample, before repair": result.sample["gap"],
        "of equal weights on the sample": result.sample.get("initial_gap"),
        "at most, in theory, for those weights": result.sample.get("initial_gap_bound"),
    }
    known = (f"{words.number(gap, 3)} {what}" for what, gap in gaps.items() if gap is not None)
    return Fact("Gaps", f"{'; '.join(known)}. A gap of 0.02 is 1% more volume than the smallest.")


def _support(result: Version) -> Artifact:
    one = ranked(result)[0]
    heaviest = sorted(one.support, key=lambda row: -row["weight"])[:_SUPPORT_ROWS]
    table = []
    for row in heaviest:
        ours = {"weight": round(row["weight"], 6), "row": row["row"], "file": row["file"]}
        named = row.get("id") or one.key or {}
        table.append({name + "_" * (name in ours): v for name, v in named.items()} | ours)
    text = f"support rows{_of(one)} by weight, {len(heaviest)} of {len(one.support)}"
    return TableArtifact(
        table=table, key=_key(result, "support"), description=_text(f"{_version(result)}: {text}")
    )


def _picture(result: Version) -> Artifact:
    text = f"the ellipsoid{_of(ranked(result)[0])} on pairs of columns"
    picture = _image(drawing(result).result(), "The ellipsoid's shadows")
    return _markdown(result, "ellipse", text, [picture])


def _markdown(result: Version, kind: str, description: str, parts: list[str]) -> Artifact:
    return MarkdownArtifact(
        markdown="\n\n".join([f"## {_text(_version(result))}", *parts]),
        key=_key(result, kind),
        description=_text(f"{_version(result)}: {description}"),
    )


def _image(png: bytes, text: str) -> str:
    """In Markdown, since the UI prints an image artifact's whole address under it."""
    return f"![{text}](data:image/png;base64,{base64.b64encode(png).decode()})"


def _list(lines: list[Fact]) -> str:
    """No table, since the UI does not wrap a table's cells."""
    return "\n".join(f"- **{_text(fact.label)}:** {_text(fact.text)}" for fact in lines)


def _of(group: Result) -> str:
    return f" of {words.group(group.key)}" if group.key else ""


def _table(table: Grid) -> str:
    rule = ["--:" if numeric else ":--" for numeric in table.numeric]
    head, *rows = ([_text(cell) for cell in row] for row in (table.headings, *table.rows))
    lines = (f"| {' | '.join(row)} |" for row in (head, rule, *rows))
    return "\n".join([*lines, "", _text(table.caption)])


def _version(result: Version) -> str:
    return f"{result.dataset}, version {result.version}"


def _key(result: Version, kind: str) -> str:
    """A key has only a-z, 0-9 and '-'. A digest keeps apart the names that this would merge."""
    name = result.dataset or ""
    if not re.fullmatch(r"[a-z0-9-]+", name):
        digest = hashlib.sha256(name.encode()).hexdigest()[:6]
        name = "-".join([*re.findall(r"[a-z0-9]+", name.lower()), digest])
    return f"{name}-{kind}"


def _text(text: str) -> str:
    """Text that Markdown shows as it is, since names of columns and files are users' own."""
    return re.sub(r"[\\`*_\[\]<>|~&#!$]", r"\\\g<0>", words.plain(text))
