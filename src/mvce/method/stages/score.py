"""Score: one read that ranks the rows by leverage, or only the new rows after an earlier run."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mvce.base.options import Options, rows_in
from mvce.base.threads import serial_blas
from mvce.method.leverage import ESTIMATORS
from mvce.method.leverage.pilot import draw_larger_pilot, draw_pilot, pilot_metric
from mvce.numerics.linalg.metric import Metric
from mvce.scan.counting import CountOutside
from mvce.scan.farthest import Farthest
from mvce.scan.rows import Rows
from mvce.scan.scanner import Job, Scanner, Tile, Together
from mvce.scan.sizes import drifts, floor_for, rows_to_keep, sample_cap, segment_rows
from mvce.scan.sketch_forecast import forecast
from mvce.scan.state import ScanState
from mvce.scan.summary import Summary
from mvce.sources.transforms.mask import Masked

_ROOM = 0.9  # of its room is what a scan aims to fill, so that it seldom has to sort and drop rows
_RENEW_BELOW = 0.25  # the pilot is redrawn when the data that it knew is less than this share


@dataclass(frozen=True, eq=False)
class Scores:
    """The state, and how the rows that are new since the earlier run lie to its ellipsoid."""

    state: ScanState
    new_rows: int | None = None
    new_rows_outside: int | None = None


def rows_wanted(options: Options, scanner: Scanner) -> int | None:
    """How many top rows the score stage must keep for the sample, if the options say.

    This is all that the stage takes from the options of later stages. It refuses a sample that
    cannot fit the budget.
    """
    rows = scanner.dataset.rows
    if options.sample_size is not None:
        size = min(math.ceil(rows_in(options.sample_size, rows)), rows)
        scanner.budget.require_rows(size, f"--sample-size {options.sample_size}", "--sample-size")
        return size
    return None if options.epsilon is None else min(rows, scanner.budget.rows)


@serial_blas()
def score(
    scanner: Scanner,
    options: Options,
    earlier: ScanState | None = None,
    *,
    persistent: bool = False,
) -> Scores:
    """Summarise every block under the leverage metric.

    `earlier` is the state of a run with the same columns and centring. What it says of
    unchanged blocks is kept. `persistent` says that this run's state will be kept in turn.
    """
    dataset = scanner.dataset
    scanner.budget.require_dims(dataset.label, dataset.rows)
    wanted = rows_wanted(options, scanner)
    if isinstance(dataset, Masked) and (ranked := dataset.scan_state()):
        return Scores(ranked)
    if earlier is None or not dataset.blocks:
        return Scores(_afresh(scanner, options, wanted, persistent, [])[0])
    known = earlier.moved_to(dataset.blocks)
    new = np.setdiff1d(np.arange(len(dataset.blocks)), known.summaries[0].blocks)
    count = [CountOutside(known.ellipsoid, 1.0, set(new.tolist()))] if known.ellipsoid else []
    piloted = known.summaries[0].complete[known.piloted[known.summaries[0].blocks]].sum()
    new_rows = sum(dataset.blocks[block].rows for block in new)
    if (
        wanted is None
        and options.scores == "pilot"
        and len(known.pilot)
        and piloted >= _RENEW_BELOW * (known.summaries[0].complete.sum() + new_rows)
    ):
        state, counts = _extended(scanner, known, new.tolist(), count)
    else:
        state, counts = _afresh(scanner, options, wanted, persistent, count)
    return Scores(state, int(state.summaries[0].complete[new].sum()), *counts)


def _afresh(
    scanner: Scanner,
    options: Options,
    wanted: int | None,
    persistent: bool,
    also: list[CountOutside],
) -> tuple[ScanState, list[int]]:
    dataset = scanner.dataset
    pilot = draw_pilot(scanner, options.seed)
    metric = ESTIMATORS[options.scores](scanner, pilot, options)
    whole = len(pilot) == dataset.rows and not (also or persistent)
    drifting = wanted is None and not whole and drifts(pilot)
    if whole:  # the pilot has read every row already
        job = Farthest(metric, 2 * len(pilot), 0.0, single=False, distinct=False)
        blocks = enumerate(dataset.blocks)
        summary = job.map(
            Tile(b, at, pilot.values[at : at + rows].T) for b, (at, rows, _) in blocks
        )
        counts: list[int] = []
    else:
        job = _first_scan(scanner, metric, pilot, options, persistent, drifting)
        summary, *counts = scanner.run(Together((job, *also)), "score")
    keys = tuple(block.key for block in dataset.blocks)
    piloted = np.ones(len(keys), bool)
    return ScanState(dataset.starts, keys, pilot, piloted, (summary,), persistent, drifting), counts


def _first_scan(
    scanner: Scanner,
    metric: Metric,
    pilot: Rows,
    options: Options,
    persistent: bool,
    drifting: bool,
) -> Farthest:
    budget, rows = scanner.budget, scanner.dataset.rows
    keep = rows_to_keep(budget, rows, persistent)
    maxima = keep if drifting else 0  # its farthest rows all lie in one corner
    job = partial(Farthest, segment=segment_rows(budget, rows, maxima), most_maxima=maxima)
    if (wanted := rows_wanted(options, scanner)) is not None:
        return job(metric, max(keep, wanted), 0.0, single=False, distinct=False)
    if drifting:
        return job(metric, sample_cap(budget), 0.0, single=True, distinct=False)
    floor, expected = floor_for(metric, pilot, share := _ROOM * keep / rows), None
    # A refresh needs the summary that a second read leaves, and arrays cost little to read again.
    if not (persistent or scanner.dataset.in_memory):
        expected = forecast(scanner, metric, pilot, floor)
    improvable = expected and expected.is_close and options.scores == "pilot"
    if improvable and (larger := draw_larger_pilot(scanner, options.seed)):
        metric = pilot_metric(scanner, larger, options)
        floor = floor_for(metric, larger, share)
        expected = forecast(scanner, metric, larger, floor)
    sketch = expected.plan if expected and expected.may_fit else None
    return job(metric, keep, floor, single=True, distinct=True, sketch=sketch)


def _extended(
    scanner: Scanner, known: ScanState, new: list[int], also: list[CountOutside]
) -> tuple[ScanState, list[int]]:
    """Add the new blocks to the leverage summary, and to the largest one under an ellipsoid."""
    if not new:
        return known, [0] * len(also)
    summaries = list(known.summaries)
    sizes = [summary.complete.sum() for summary in summaries[1:]]
    places = [0, 1 + int(np.argmax(sizes))] if sizes else [0]
    jobs = [_continuing(scanner, summaries[place]) for place in places]
    every: tuple[Job[Any], ...] = (*jobs, *also)
    found = scanner.run(Together(every), "score", new)
    for place, job, addition in zip(places, jobs, found, strict=False):
        summaries[place] = job.reduce([summaries[place], addition])
    return replace(known, summaries=tuple(summaries)), found[len(jobs) :]


def _continuing(scanner: Scanner, summary: Summary) -> Farthest:
    """The job that made a summary, to go on with it."""
    return Farthest(
        summary.metric,
        rows_to_keep(scanner.budget, scanner.dataset.rows, persistent=True),
        summary.floor,
        single=summary.error > summary.metric.error(),
        distinct=True,
        boxed=bool(np.isfinite(summary.box).any()),
        segment=segment_rows(scanner.budget, scanner.dataset.rows, summary.most_maxima),
        most_maxima=summary.most_maxima,
    )
