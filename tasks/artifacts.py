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
from functools import lru_cache
from typing import cast
from uuid import UUID

from prefect.artifacts import (
    Artifact,
    ImageArtifact,
    MarkdownArtifact,
    TableArtifact,
    create_progress_artifact,
    update_progress_artifact,
)

from mvce.grouped import Groups
from mvce.result import Result
from mvce.scan.scanner import SOLVING, Progress
from mvce.views import words
from mvce.views.facts import alerts, facts, verdict
from mvce.views.grid import Grid
from mvce.views.groups import group_table, ranked

_SUPPORT_ROWS = _GROUPS = 20
_PROGRESS_SECONDS = 2.0  # between updates; a shorter scan shows no bar
_easel = ThreadPoolExecutor(1)
_log = logging.getLogger(__name__)


def publish(result: Result | Groups) -> None:
    """Attach a summary, the heaviest support rows and a picture to the current run."""
    for make in _summary, _support, _picture:
        with _optional():
            make(result).create()


def drawing(result: Result | Groups) -> Future[bytes]:
    """The picture, drawn in the background. Ask early, before waiting for the disk."""
    return _drawing(ranked(result)[0])


@lru_cache(maxsize=1)
def _drawing(result: Result) -> Future[bytes]:
    def draw() -> bytes:
        from mvce.views.plots import shadows_png  # Matplotlib is slow to load

        return shadows_png(result)

    return _easel.submit(draw)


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


def _summary(result: Result | Groups) -> Artifact:
    unchanged = "Nothing changed. " if "persist" in result.work["cached"] else ""
    parts = [
        f"## {_text(_version(result))}",
        *(f"**{_text(alert)}**" for alert in ([] if unchanged else alerts(result))),
        _text(unchanged + verdict(result)),
        *([_table(group_table(result, _GROUPS))] if isinstance(result, Groups) else []),
        # A list, since the UI does not wrap a table's cells.
        "\n".join(f"- **{_text(fact.label)}:** {_text(fact.text)}" for fact in facts(result)),
    ]
    return MarkdownArtifact(
        markdown="\n\n".join(parts),
        key=_key(result, "summary"),
        description=_text(f"{_version(result)}: volume, gaps and drift"),
    )


def _support(result: Result | Groups) -> Artifact:
    result = ranked(result)[0]
    heaviest = sorted(result.support, key=lambda row: -row["weight"])[:_SUPPORT_ROWS]
    return TableArtifact(
        table=[
            {"weight": round(row["weight"], 6), "row": row["row"], "file": row["file"]}
            for row in heaviest
        ],
        key=_key(result, "support"),
        description=_text(
            f"{_version(result)}: support rows by weight, {len(heaviest)} of {len(result.support)}"
        ),
    )


def _picture(result: Result | Groups) -> Artifact:
    return ImageArtifact(
        image_url="data:image/png;base64," + base64.b64encode(drawing(result).result()).decode(),
        key=_key(result, "ellipse"),
        description=_text(f"{_version(result)}: the ellipsoid's shadows over the data"),
    )


def _table(table: Grid) -> str:
    rule = ["--:" if numeric else ":--" for numeric in table.numeric]
    head, *rows = ([_text(cell) for cell in row] for row in (table.headings, *table.rows))
    lines = (f"| {' | '.join(row)} |" for row in (head, rule, *rows))
    return "\n".join([*lines, "", _text(table.caption)])


def _version(result: Result | Groups) -> str:
    return f"{result.dataset}, version {result.version}"


def _key(result: Result | Groups, kind: str) -> str:
    """A key has only a-z, 0-9 and '-'. A digest keeps apart the names that this would merge."""
    name = result.dataset or ""
    if not re.fullmatch(r"[a-z0-9-]+", name):
        digest = hashlib.sha256(name.encode()).hexdigest()[:6]
        name = "-".join([*re.findall(r"[a-z0-9]+", name.lower()), digest])
    return f"{name}-{kind}"


def _text(text: str) -> str:
    """Text that Markdown shows as it is, since names of columns and files are users' own."""
    return re.sub(r"[\\`*_\[\]<>|~&#!$]", r"\\\g<0>", words.plain(text))
