"""A Prefect task for each stage, in the order in which a run calls them.

A cached value depends on the rows, on the values of the stages before it, and on `depends_on`.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from mvce.method.groups.solve import GroupSolver, Solved
from mvce.method.stages import certify as certifying
from mvce.method.stages import select as selecting
from mvce.method.stages import solve as solving
from mvce.method.stages.certify import Verdict
from mvce.method.stages.score import Scores, rows_wanted
from mvce.method.stages.select import Sample
from mvce.method.stages.solve import SampleFit
from mvce.monitor.guard.actions import Action
from mvce.pipeline import intake as choosing
from mvce.pipeline import single
from mvce.pipeline.state import Intake, State
from mvce.pipeline.store.cache import StageCache
from mvce.pipeline.versioning import Outcome, fingerprint_of, same_input
from mvce.scan.dataset import Dataset
from mvce.scan.rows import Rows
from mvce.scan.scanner import Scanner
from mvce.scan.state import ScanState, Weighted
from mvce.sources.transforms.mask import masked
from mvce.tasks.run import Done, Run, stage, terminal
from mvce.views.text.facts import verdict
from mvce.views.words import count

OUTAGE = (1.0, 2.0, 4.0, 8.0)  # seconds, which together outlast a store's short outage
BRIEFLY = (1.0, 2.0)  # for a stage that seldom reads a source


@stage("ingest", retry_after=OUTAGE)
def ingest(run: Run, sources: Sequence[str]) -> Done[tuple[Intake, State]]:
    """List the sources, register them in DuckDB, and load what the last run left.

    It is cached if no file has changed, and it opens only the files that have.
    """
    dataset, last, earlier, unchanged = run.home.ingest(sources)
    then = {(file.path, file.fingerprint) for file in (earlier.files if earlier else ())}
    now = {(file.path, file.fingerprint) for file in dataset.files}
    log = (
        f"{dataset.rows:,} rows of {len(dataset.columns):,} columns. Files: {len(now):,}, with "
        f"{len(now - then):,} new and {len(then - now):,} gone; a changed one counts as both."
    )
    return Done((Intake.of(dataset), last), log, cached=unchanged)


@stage("window", retry_after=OUTAGE)
def window(run: Run, intake: Intake, last: State) -> Done[Intake]:
    """Keep the recent rows. It is cached if the files and the window are the last version's."""
    intake = choosing.window(run.meter, intake, last)
    assert intake.window is not None
    since = f"after {intake.window['from']}, " if intake.window["from"] else ""
    log = f"Kept {intake.recent.rows:,} rows, {since}up to {intake.window['until']}."
    return Done(intake, log, cached=same_input(last.version, fingerprint_of(intake)))


@stage("guard", retry_after=OUTAGE)
def guard(run: Run, intake: Intake, last: State, action: Action) -> Done[Intake]:
    """Judge the new rows, and keep those of a failure out. It is cached if there are none."""
    before = run.meter.rows_read
    intake = run.home.guard(intake, last, action)
    assert intake.guarded is not None
    read, incidents = run.meter.rows_read - before, count(len(intake.guarded.incidents), "incident")
    held = count(len(intake.guarded.held), "row")
    log = f"Looked at {read:,} rows, and raised or extended {incidents}. It holds {held} in all."
    return Done(intake, log, cached=not read and action == Action())


@stage("trim", retry_after=OUTAGE)
def trim(run: Run, cache: StageCache, dataset: Dataset, last: State) -> Done[Dataset]:
    """Choose the outliers to leave out."""
    work = partial(single.trim, run.meter, dataset, last)
    outliers, hit = cache.get("trim", work, depends_on=run.options.changed("score"))
    log = f"Set aside {outliers.rows if outliers else 0:,} rows."
    return Done(masked(dataset, outliers), log, hit)


@stage("score", retry_after=OUTAGE)
def score(run: Run, cache: StageCache, scanner: Scanner, last: State) -> Done[Scores]:
    """Rank the rows by leverage, reading only the blocks that the last version did not know."""
    settings = run.options.changed("score"), rows_wanted(run.options, scanner)
    before, work = run.meter.rows_read, partial(single.score, run.meter, scanner, last)
    scores, hit = cache.get("score", work, depends_on=settings)
    summary = scores.state.summaries[0]
    log = (
        f"Ranked {summary.complete.sum():,} complete rows, reading "
        f"{run.meter.rows_read - before:,}. The {len(summary.kept):,} most unusual stay in memory."
    )
    return Done(scores, log, hit)


@stage("select", retry_after=OUTAGE)
def select(run: Run, cache: StageCache, scanner: Scanner, scores: Scores) -> Done[Sample]:
    """Choose the sample to solve on: the rows whose leverage is above the threshold."""
    work = partial(selecting.select, scanner, scores.state, run.options)
    sample, hit = cache.get("select", work, depends_on=run.options.changed("select"))
    return Done(sample, f"Chose {len(sample.rows):,} rows to solve on first.", hit)


@stage("solve", retry_after=BRIEFLY, in_rounds=True)
def solve(
    run: Run, cache: StageCache, rows: Rows, start: Weighted | None, tol: float
) -> Done[SampleFit]:
    """Find the smallest ellipsoid around the rows in memory, by Wolfe-Atwood."""
    work = partial(solving.solve, rows, replace(run.options, tol=tol), start, run.meter.progress)
    fit, hit = cache.get("solve", work, depends_on=run.options.changed("solve"))
    log = (
        f"Round {run.calls['solve']}: solved on {fit.rows:,} rows, of which "
        f"{len(fit.support.rows):,} lie on the boundary."
    )
    return Done(fit, log, hit)


@stage("certify", retry_after=OUTAGE, in_rounds=True)
def certify(
    run: Run, cache: StageCache, scanner: Scanner, state: ScanState, fit: SampleFit, /, **how: Any
) -> Done[Verdict]:
    """Prove that every row is inside, or find the worst ones outside."""
    before = run.meter.rows_read
    work = partial(certifying.certify, scanner, state, fit, run.options, **how)
    found, hit = cache.get("certify", work, depends_on=how)
    finding = (
        f"{'' if found.outside_exact else 'at least '}{found.outside:,} rows are outside"
        if found.radius is None
        else f"no row is past a distance of {found.radius:.6g}"
    )
    log = f"Round {run.calls['certify']}: {finding}. Read {run.meter.rows_read - before:,} rows."
    return Done(found, log, hit)


@stage("group", retry_after=OUTAGE)
def group(run: Run, solver: GroupSolver) -> Done[None]:
    """Under --by, sort the new rows by group. It is cached if there are none."""
    before, groups = run.meter.rows_read, solver.read()
    read = run.meter.rows_read - before
    return Done(None, f"Sorted {read:,} rows. There are {count(groups, 'group')}.", not read)


@stage("solve", retry_after=BRIEFLY, in_rounds=True)
def solve_groups(run: Run, solver: GroupSolver) -> Done[Solved]:
    """Under --by, solve and certify each group that has changed. It is cached if none has."""
    before, solved = run.meter.rows_read, solver.solve()
    log = f"Solved {count(solved.solved, 'group')}, reading {run.meter.rows_read - before:,} rows."
    return Done(solved, log, cached=not solved.solved)


@stage("persist", retry_after=OUTAGE)
def persist(
    run: Run, cache: StageCache, last: State, conclude: Callable[[], Outcome]
) -> Done[Outcome]:
    """Store the next version with its gap metrics. It is cached if the last one says the same."""
    outcome = conclude()
    run.home.persist(last, outcome)
    if not run.shown:  # a retry must not print it again
        run.shown = True
        with suppress(BrokenPipeError):  # a reader, such as `head`, has all that it wants
            terminal.get().show(outcome)
    cache.prune()
    run.home.tidy(last, outcome)
    done = f"{'Stored' if outcome.is_new else 'Unchanged since'} version {outcome.version.version}"
    log = f"{done}. {verdict(outcome.version)} Rows read: {run.meter.rows_read:,}."
    return Done(outcome, log, cached=not outcome.is_new)
