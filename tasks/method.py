"""The method's stages as tasks. Each says what its value depends on, and logs what it found."""

from prefect import get_run_logger

from mvce.scan.rows import Rows
from mvce.scan.scanner import Scanner
from mvce.stages import certify as certifying
from mvce.stages import score as scoring
from mvce.stages import select as selecting
from mvce.stages import solve as solving
from mvce.stages import trim as trimming
from mvce.stages.evidence import Evidence, Weighted
from mvce.store.succession import score_after
from mvce.tasks.run import Run
from mvce.tasks.stage import stage


@stage(retries=4)
def trim(run: Run, scanner: Scanner) -> Scanner:
    """Choose the outliers to leave out."""
    options = run.options
    outliers = run.cached(
        "trim", options.changed("score"), lambda: trimming.choose(scanner, options)
    )
    get_run_logger().info(f"Set aside {outliers.rows if outliers else 0:,} rows.")
    return run.scanner(trimming.without(scanner.dataset, outliers))


@stage(retries=4)
def score(run: Run, scanner: Scanner) -> scoring.Scores:
    """Rank the rows by leverage, reading only the blocks that the last version did not know."""
    options, before = run.options, run.rows_read
    scores = run.cached(
        "score",
        (options.changed("score"), scoring.rows_wanted(options, scanner)),
        lambda: score_after(run.shelf, run.previous, scanner, run.scanner(run.dataset), options),
    )
    summary = scores.evidence.summaries[0]
    get_run_logger().info(
        f"Ranked {summary.complete.sum():,} complete rows, reading {run.rows_read - before:,}. "
        f"The top {len(summary.kept):,} are held."
    )
    return scores


@stage(retries=4)
def select(run: Run, scanner: Scanner, evidence: Evidence) -> selecting.Sample:
    """Choose the sample to solve on."""
    options = run.options
    sample = run.cached(
        "select", options.changed("select"), lambda: selecting.select(scanner, evidence, options)
    )
    get_run_logger().info(
        f"Chose {len(sample.rows):,} rows, which leave out a leverage of {sample.epsilon:.3g}."
    )
    return sample


@stage(retries=2, repeats=True)
def solve(run: Run, rows: Rows, start: Weighted | None) -> solving.Solution:
    """Find the smallest ellipsoid around the rows in memory."""
    options = run.options
    solution = run.cached("solve", options.changed(), lambda: solving.solve(rows, options, start))
    get_run_logger().info(
        f"Round {run.calls['solve']}: solved on {len(rows):,} rows, with g = {solution.g:.9f} "
        f"and {len(solution.support.rows):,} rows in the support."
    )
    return solution


@stage(retries=4, repeats=True)
def certify(
    run: Run,
    scanner: Scanner,
    evidence: Evidence,
    solution: solving.Solution,
    *,
    settle: bool,
    count: bool,
) -> certifying.Verdict:
    """Prove that every row is inside, or find the worst ones outside."""
    before = run.rows_read
    verdict = run.cached(
        "certify",
        (settle, count),
        lambda: certifying.certify(
            scanner, evidence, solution, run.options, settle=settle, count=count
        ),
    )
    finding = (
        f"{'' if verdict.outside_exact else 'at least '}{verdict.outside:,} rows are outside"
        if verdict.reach is None
        else f"every row is within a radius of {verdict.reach:.12g}"
    )
    get_run_logger().info(
        f"Round {run.calls['certify']}: {finding}. Read {run.rows_read - before:,} rows."
    )
    return verdict
