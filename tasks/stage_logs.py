"""What each stage logs, from its value and the rows it read. A docstring describes its task."""

from collections.abc import Callable
from typing import Any

from mvce.method.groups.solve import Solved
from mvce.method.stages.certify import Verdict
from mvce.method.stages.score import Scores
from mvce.method.stages.select import Sample
from mvce.method.stages.solve import SampleFit
from mvce.monitor.guard.stage import Guarded
from mvce.pipeline.stored_run import StoredRun
from mvce.results.version import Version
from mvce.scan.dataset import Dataset
from mvce.sources.parquet.dataset import FileDataset
from mvce.sources.transforms.mask import Outliers
from mvce.views.text.facts import verdict
from mvce.views.words import count


def _ingest(run: StoredRun, dataset: FileDataset, read: int) -> str:
    """List the sources, and open only the files that the last manifest does not vouch for."""
    earlier = run.last_manifest.files if run.last_manifest else ()
    then, now = ({(f.path, f.fingerprint) for f in files} for files in (earlier, dataset.files))
    return (
        f"{dataset.rows:,} rows of {len(dataset.columns):,} columns. Files: {len(now):,}, with "
        f"{len(now - then):,} new and {len(then - now):,} gone; a changed one counts as both."
    )


def _window(run: StoredRun, rows: Dataset, read: int) -> str:
    """Keep the recent rows."""
    assert run.span is not None
    since = f"after {run.span['from']}, " if run.span["from"] else ""
    return f"Kept {rows.rows:,} rows, {since}up to {run.span['until']}."


def _guard(run: StoredRun, guarded: Guarded, read: int) -> str:
    """Hold the new rows against the last version, and keep those of a failure out."""
    incidents = count(len(guarded.incidents), "incident")
    return (
        f"Looked at {read:,} rows, and found {incidents}. Rows held in all: {len(guarded.ids):,}."
    )


def _group(run: StoredRun, groups: int, read: int) -> str:
    """Sort the new rows by group."""
    return f"Sorted {read:,} rows. There are {count(groups, 'group')}."


def _trim(run: StoredRun, outliers: Outliers | None, read: int) -> str:
    """Choose the outliers to leave out."""
    return f"Set aside {outliers.rows if outliers else 0:,} rows."


def _score(run: StoredRun, scores: Scores, read: int) -> str:
    """Rank the rows by leverage, reading only the blocks that the last version did not know."""
    summary = scores.state.summaries[0]
    return (
        f"Ranked {summary.complete.sum():,} complete rows, reading {read:,}. "
        f"The {len(summary.kept):,} most unusual stay in memory."
    )


def _select(run: StoredRun, sample: Sample, read: int) -> str:
    """Choose the sample to solve on."""
    return f"Chose {len(sample.rows):,} rows to solve on first."


def _solve(run: StoredRun, fit: SampleFit | Solved, read: int) -> str:
    """Find the smallest ellipsoid around the rows in memory, or that of each group."""
    if isinstance(fit, Solved):
        return f"Solved {fit.solved:,} of {count(len(fit.states), 'group')}, reading {read:,} rows."
    return (
        f"Round {run.calls['solve']}: solved on {fit.rows:,} rows, of which "
        f"{len(fit.support.rows):,} lie on the boundary."
    )


def _certify(run: StoredRun, found: Verdict, read: int) -> str:
    """Prove that every row is inside, or find the worst ones outside."""
    finding = (
        f"{'' if found.outside_exact else 'at least '}{found.outside:,} rows are outside"
        if found.radius is None
        else f"no row is past a distance of {found.radius:.6g}"
    )
    return f"Round {run.calls['certify']}: {finding}. Read {read:,} rows."


def _persist(run: StoredRun, result: Version, read: int) -> str:
    """Store the next version, unless the last one says the same."""
    done = f"{'Unchanged since' if run.hits['persist'] else 'Stored'} version {result.version}"
    return f"{done}. {verdict(result)} Rows read: {run.rows_read:,}."


_STAGES = _ingest, _window, _guard, _group, _trim, _score, _select, _solve, _certify, _persist
LOGS: dict[str, Callable[[StoredRun, Any, int], str]] = {log.__name__[1:]: log for log in _STAGES}
