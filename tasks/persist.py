"""The last stage: store the result as a version, and index it."""

from dataclasses import replace

from prefect import get_run_logger

from mvce.result import Result
from mvce.scan.scanner import Scanner
from mvce.stages.conclude import conclude
from mvce.stages.repair import Proof
from mvce.stages.score import Scores
from mvce.stages.select import Sample
from mvce.stages.trim import count_trimmed, recount
from mvce.store import catalog, results
from mvce.store.cache import Legacy, LegacyFile
from mvce.store.succession import repeats, successor
from mvce.tasks.artifacts import drawing
from mvce.tasks.run import Run
from mvce.tasks.stage import stage


@stage(retries=4)
def persist(run: Run, scanner: Scanner, scores: Scores, sample: Sample, proof: Proof) -> Result:
    """Store the next version, unless the last one says the same. Either has this run's work."""
    shelf, found = run.shelf, _concluded(run, scanner, sample, proof)
    if run.previous and repeats(shelf, run.previous, found):
        run.hits["persist"] += 1
        result = replace(run.previous, work=run.work(proof.rounds))
    else:
        result = successor(shelf, run.previous, replace(found, work=run.work(proof.rounds)), scores)
        results.write(shelf, result)
    # The version is safe. What follows only saves time later, and passes over its own faults.
    drawing(result)
    keys = tuple(block.key for block in run.dataset.blocks)
    LegacyFile(shelf, result).keep(Legacy(proof.evidence, keys))
    run.cache.prune()
    catalog.catch_up(shelf.home)
    _report(run, result)
    return result


def _concluded(run: Run, scanner: Scanner, sample: Sample, proof: Proof) -> Result:
    def count(scanner: Scanner, result: Result) -> int:
        return run.cached("recount", None, lambda: count_trimmed(scanner, result))

    result = conclude(scanner.dataset, sample, proof, run.options, run.work(proof.rounds))
    result = recount(scanner, result, count)
    return replace(result, source={**result.source, "fingerprint": run.dataset.fingerprint})


def _report(run: Run, result: Result) -> None:
    gap = result.sample["gap"]
    get_run_logger().info(
        f"{'Unchanged since' if run.hits['persist'] else 'Stored'} version {result.version}: "
        f"{result.status} over {result.rows:,} rows, with log volume {result.log_volume:.6f} and "
        f"a gap of at most {result.gap_bound:.2g}. Rows read: {run.rows_read:,}. Rounds: "
        f"{result.work['rounds']}. The sample's gap: {'none' if gap is None else f'{gap:.3g}'}."
    )
