"""What a run shows in the Prefect UI. None of it is worth failing a run for."""

import hashlib
import logging
import re
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from functools import partial
from typing import cast
from uuid import UUID

from prefect.artifacts import (
    Artifact,
    MarkdownArtifact,
    TableArtifact,
    create_progress_artifact,
    update_progress_artifact,
)

from mvce.pipeline.store.home import DatasetStore
from mvce.pipeline.store.incidents import StoredLedger
from mvce.results.result import Result
from mvce.results.version import Version
from mvce.scan.scanner import SOLVING, Progress
from mvce.views import markdown, words
from mvce.views.text.account import Account
from mvce.views.text.groups import drawn_groups, ranked

_SUPPORT_ROWS = 20
_DRAWN, _LISTED = 3, 200  # incidents
_PROGRESS_SECONDS = 2.0  # between updates; a shorter scan shows no bar
_log = logging.getLogger(__name__)


def publish(account: Account, store: DatasetStore) -> None:
    """Attach a summary to the current run, and for a new version its support rows and pictures."""
    version = account.version
    makers: list[Callable[[], Artifact]] = [
        lambda: _page(version, "summary", "the state after this run", markdown.summary(account))
    ]
    if account.is_new:
        makers += [partial(_support, account.marked), partial(_picture, account.marked)]
        makers += [partial(_incidents, account, store)] * bool(version.incidents)
    for make in makers:
        with _optional():
            make().create()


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


def _incidents(account: Account, store: DatasetStore) -> Artifact:
    from mvce.views.report.shown import drawable, shown  # Matplotlib is slow to load
    from mvce.views.report.tables import farthest_rows

    version, parts = account.version, []
    raised = {incident["id"] for incident in version.incidents}
    entries = [entry for entry in drawable(account) if entry["id"] in raised][:_DRAWN]
    stored = StoredLedger(store, version, version.version or 0)
    for entry, charts, episode in shown(account, stored, entries):
        parts += markdown.notice(account.alert(entry), bold=True)
        parts.append(" ".join(markdown.image(*chart) for chart in charts))
        parts += [markdown.table(farthest_rows(episode))] if episode else []
    if rest := [e for e in account.current if e["id"] in raised and e not in entries]:
        cut = f"The first {_LISTED} of {len(rest):,} are listed." * (len(rest) > _LISTED)
        parts += ["### Incidents that are not drawn"] * bool(entries)
        parts.append(markdown.table(account.table(rest[:_LISTED], cut)))
    return _page(
        version, "incident", f"{words.count(len(raised), 'incident')} raised or extended", parts
    )


def _picture(result: Version) -> Artifact:
    from mvce.views.plots.thumbnail import shadows_png

    first, *others = drawn_groups(result)
    key = "The blue line is the ellipsoid's shadow."
    key += " Grey dots are some of the rows, and orange rings the support rows." * bool(
        first.preview
    )
    key += " Grey lines are those of other groups." * bool(others)
    picture = markdown.image(shadows_png(first, others), "The ellipsoid's shadows")
    return _page(
        result, "ellipse", f"the ellipsoid{_of(first)} on pairs of columns", [picture, key]
    )


def _page(result: Version, kind: str, description: str, parts: list[str]) -> Artifact:
    """Pictures go in Markdown, since the UI prints an image artifact's whole address under it."""
    return MarkdownArtifact(
        markdown="\n\n".join(parts),
        key=_key(result, kind),
        description=markdown.text(f"{_version(result)}: {description}"),
    )


def _support(result: Version) -> Artifact:
    one = ranked(result, 1)[0]
    heaviest = sorted(one.support, key=lambda row: -row["weight"])[:_SUPPORT_ROWS]
    table = []
    for row in heaviest:
        ours = {"weight": round(row["weight"], 6), "row": row["row"], "file": row["file"]}
        named = row.get("id") or one.key or {}
        table.append({name + "_" * (name in ours): v for name, v in named.items()} | ours)
    text = f"support rows{_of(one)} by weight, {len(heaviest)} of {len(one.support)}"
    return TableArtifact(
        table=table,
        key=_key(result, "support"),
        description=markdown.text(f"{_version(result)}: {text}"),
    )


def _of(group: Result) -> str:
    return f" of {words.group(group.key)}" if group.key else ""


def _version(result: Version) -> str:
    return f"{result.dataset}, version {result.version}"


def _key(result: Version, kind: str) -> str:
    """A key has only a-z, 0-9 and '-'. A digest keeps apart the names that this would merge."""
    name = result.dataset or ""
    if not re.fullmatch(r"[a-z0-9-]+", name):
        digest = hashlib.sha256(name.encode()).hexdigest()[:6]
        name = "-".join([*re.findall(r"[a-z0-9]+", name.lower()), digest])
    return f"{name}-{kind}"
