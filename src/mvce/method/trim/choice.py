"""Which rows to leave out.

One pass draws a sample, which gives a robust metric, and a second ranks all rows under it.
"""

import math
from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np

from mvce.base.arrays import Floats, largest
from mvce.base.errors import InputError, MvceError
from mvce.base.options import Options, rows_in
from mvce.base.threads import serial_blas
from mvce.method.leverage.draw import Draw
from mvce.method.trim.passes import CountAbove, LargestSteps, Rank, Ranked, TakeRows, Wanted
from mvce.method.trim.robust_metric import concentrated, middle, scores, typical_steps, widened
from mvce.numerics.linalg.metric import Metric
from mvce.scan.budget import Budget
from mvce.scan.dataset import Dataset
from mvce.scan.farthest import Farthest
from mvce.scan.rows import Rows, scramble
from mvce.scan.scanner import Scanner
from mvce.scan.sizes import rows_to_keep
from mvce.scan.state import ScanState
from mvce.scan.top_k import Scored
from mvce.sources.transforms.mask import Outliers

_RANKINGS = 3  # passes at most; one is enough unless the sample missed a rare group of rows
_STILL_SAMPLED = 0.8  # of the rows; with fewer known to the metric's sample, it is drawn anew
_ENOUGH_COMPLETE = 0.25  # of a blind draw; with fewer, another pass draws among complete rows


@serial_blas()
def choose_outliers(
    scanner: Scanner,
    options: Options,
    earlier: ScanState | None = None,
    *,
    persistent: bool = False,
) -> Outliers | None:
    """The rows to leave out, or None if there are none.

    `earlier` is the `ranking` of an earlier run. Its metric stays, and only new blocks are read.
    """
    dataset = scanner.dataset
    scanner.budget.require_dims(dataset.label, dataset.rows)
    if not _allowance(options, dataset.rows):
        return None
    if earlier and (state := _extended(scanner, options, earlier)):
        return _top_of(
            dataset, state, _checked_allowance(options, state.summaries[0].complete.sum())
        )
    sample, rows = _sample(scanner, options.seed)
    if not len(sample):
        return None  # the score stage says why no row is complete
    metric = _metric(scanner, sample, rows, options)
    keep = _rows_to_rank(scanner, options, persistent) if len(sample) < rows else 0
    for rankings in range(1, _RANKINGS + 1):
        if keep:
            summary = scanner.run(_keeper(scanner, metric, sample, rows, keep), "trim")
            complete, stride = int(summary.complete.sum()), -(-keep // _held(scanner.budget))
            places = np.flatnonzero(scramble(summary.kept.ids, options.seed + 2) % stride == 0)
            tail = Scored(summary.kept[places], summary.scores[places])
        else:
            job = _ranker(scanner, metric, sample, rows, options)
            ranking = scanner.run(job, "trim")
            complete, stride, tail = ranking.complete, job.stride, ranking.tail
        allowance = _checked_allowance(options, complete)
        if len(sample) == complete or rankings == _RANKINGS:
            break
        # The far rows are now known better than the sample knew them.
        bulk = sample[scores(metric, sample.values) < tail.scores.min(initial=np.inf)]
        known, before = Rows.union([tail.rows, bulk]).values, metric
        metric = widened(metric, known, _at_most(allowance, 1 / stride), complete)
        if metric is before:
            break
    if not keep:
        return _outliers(dataset, ranking, allowance)
    keys = tuple(block.key for block in dataset.blocks)
    every = np.ones(len(keys), bool)
    return _top_of(
        dataset, ScanState(dataset.starts, keys, sample, every, (summary,), persistent), allowance
    )


def _checked_allowance(options: Options, complete: int) -> int:
    if (allowance := _allowance(options, int(complete))) >= complete:
        raise InputError(
            f"--trim {options.trim} leaves none of the {complete:,} complete rows. "
            "Give a smaller number, or a share such as 1%."
        )
    return allowance


def _rows_to_rank(scanner: Scanner, options: Options, persistent: bool) -> int:
    """The outliers and the rows that a score stage would keep; or 0 if that needs its own read."""
    rows, budget = scanner.dataset.rows, scanner.budget
    allowance = _allowance(options, rows)
    keep = allowance + max(allowance, rows_to_keep(budget, rows, persistent))
    ordinary = options.scores == "pilot" and not options.exact_sample
    return min(keep, budget.kept) if ordinary and 3 * allowance <= 2 * budget.kept else 0


def _floor(known: Floats, count: int, rows: int) -> float:
    """From a sample's rising scores, one below those of `count` of all rows, or −1."""
    above = _at_most(count, len(known) / rows)
    return float(known[-above - 1]) * (1 - 1e-6) - 1e-300 if above < len(known) else -1.0


def _keeper(scanner: Scanner, metric: Metric, sample: Rows, rows: int, keep: int) -> Farthest:
    floor = _floor(np.sort(scores(metric, sample.values)), keep, rows)
    floor = max(floor, 0) * (1 - 4 * metric.error(metric.single_is_safe))
    return Farthest(metric, keep, floor, single=True, distinct=False)


def _extended(scanner: Scanner, options: Options, earlier: ScanState) -> ScanState | None:
    """An earlier ranking with the new blocks in it, unless it no longer speaks for the data."""
    state = earlier.moved_to(scanner.dataset.blocks)
    summary, keep = state.summaries[0], _rows_to_rank(scanner, options, persistent=True)
    new = np.setdiff1d(np.arange(len(state.keys)), summary.blocks).tolist()
    sampled = sum(block.rows for block in compress(scanner.dataset.blocks, state.piloted))
    if (
        not keep
        or min(sampled / scanner.dataset.rows, len(state.pilot) / len(earlier.pilot))
        < _STILL_SAMPLED
    ):
        return None
    job = Farthest(summary.metric, keep, summary.floor, single=True, distinct=False)
    summary = job.reduce([summary, scanner.run(job, "trim", new)])
    enough = len(summary.kept) > _allowance(options, int(summary.complete.sum()))
    return replace(state, summaries=(summary,)) if enough else None


def _top_of(dataset: Dataset, ranking: ScanState, allowance: int) -> Outliers | None:
    summary = ranking.summaries[0]
    top = summary.kept[largest(summary.scores, allowance)]
    outliers = Outliers.of(dataset, [], np.sort(top.ids), top.values) if len(top) else None
    return outliers and replace(outliers, ranking=ranking)


def _allowance(options: Options, rows: int) -> int:
    return math.floor(rows_in(options.trim, rows))


def _at_most(rows: int, share: float) -> int:
    """How many of some rows a random share of all rows holds, but for a very rare draw."""
    return rows if share >= 1 else math.ceil(rows * share + 4 * math.sqrt(rows * share) + 2)


def _held(budget: Budget) -> int:
    """The rows of the sample, and of the tail."""
    return min(max(1000 + 20 * budget.dims, min(2**20 // budget.dims, 2**14)), budget.rows // 4)


def _sample(scanner: Scanner, seed: int) -> tuple[Rows, int]:
    """Complete rows from all over the dataset, and about how many there are in all.

    The pilot will not do here: it takes the first rows of blocks, which may all be outliers.
    """
    size, rows = _held(scanner.budget), scanner.dataset.rows
    ids = np.sort(np.random.default_rng(seed).choice(rows, min(size, rows), replace=False))
    sample = scanner.run(TakeRows(ids, scanner.budget.dims), "trim")
    if len(ids) == rows:
        return sample, len(sample)
    if len(sample) >= _ENOUGH_COMPLETE * size:
        return sample, round(rows * len(sample) / size)
    drawn = scanner.run(Draw(None, size, seed), "trim")
    if len(drawn) < size:
        return drawn.rows, len(drawn)
    return drawn.rows, min(round(size * drawn.scores.min()), rows)  # one in so many was drawn


def _metric(scanner: Scanner, sample: Rows, rows: int, options: Options) -> Metric:
    center = middle(sample.values, options.centered)
    steps = typical_steps(sample.values, center)
    unseen = np.flatnonzero(steps == 0)
    if len(unseen) and len(sample) < rows:
        steps[unseen] = scanner.run(LargestSteps(unseen, center[unseen]), "trim")
    steps[steps == 0] = 1
    out = _at_most(_allowance(options, rows), len(sample) / rows)
    minority = min(out, (len(sample) - 1) // 2)
    metric = concentrated(sample.values, minority, steps, options.centered, options.seed)
    return widened(metric, sample.values, out, len(sample))


def _ranker(scanner: Scanner, metric: Metric, sample: Rows, rows: int, options: Options) -> Rank:
    """The job that ranks about this many complete rows."""
    budget, known = scanner.budget, np.sort(scores(metric, sample.values))

    floor = partial(_floor, known, rows=rows)
    count = min(_allowance(options, scanner.dataset.rows), scanner.dataset.rows)
    stride = -(-2 * count // _held(budget))  # so that the tail reaches well past the allowance
    tail = Wanted(_held(budget), floor(_held(budget) * stride))
    room = Budget(budget.memory, 0).rows // (budget.threads + 1)
    if count <= room:
        return Rank(metric, math.inf, Wanted(count, floor(count)), tail, stride, options.seed)
    # The ids would not fit in memory. A count finds two close levels between which the allowance
    # ends. They are kept clear of any row's score, so that rounding cannot change that count.
    levels = np.r_[-1, np.unique(known) * (1 + 1e-6), np.inf]
    above = scanner.run(CountAbove(metric, levels), "trim")
    at = max(1, int(np.argmax(above <= _allowance(options, int(above[0])))))
    between = Wanted(room, float(levels[at - 1]))
    return Rank(metric, float(levels[at]), between, tail, stride, options.seed)


def _outliers(dataset: Dataset, ranking: Ranked, allowance: int) -> Outliers | None:
    if not allowance:
        return None
    marked = sum(some.rows for some in ranking.marks)
    if marked > allowance:
        dataset.check_unchanged()
        raise MvceError(f"{dataset.label} changed while it was read. Run the command again.")
    ids, tail = ranking.ranked.top(allowance - marked).rows.ids, ranking.tail.rows
    values = tail.values[np.isin(tail.ids, ids)]
    few = not marked and len(values) == len(ids)
    return Outliers.of(dataset, ranking.marks, ids, values if few else None)
