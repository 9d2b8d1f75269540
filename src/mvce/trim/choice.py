"""Which rows to leave out.

One pass draws a sample, which gives a robust metric, and a second ranks all rows under it.
"""

import math

import numpy as np

from mvce.errors import InputError, MvceError
from mvce.leverage.draw import Draw
from mvce.linalg.metric import Metric
from mvce.options import Options, rows_in
from mvce.scan.budget import Budget
from mvce.scan.dataset import Dataset
from mvce.scan.rows import Rows
from mvce.scan.scanner import Scanner
from mvce.threads import serial_blas
from mvce.transforms.mask import Outliers
from mvce.trim.passes import CountAbove, LargestSteps, Rank, Ranked, Wanted
from mvce.trim.robust_metric import concentrated, middle, scores, typical_steps, widened

_RANKINGS = 3  # passes at most; one is enough unless the sample missed a rare group of rows


@serial_blas()
def choose_outliers(scanner: Scanner, options: Options) -> Outliers | None:
    """The rows to leave out, or None if there are none."""
    dataset = scanner.dataset
    scanner.budget.require_dims(dataset.label, dataset.rows)
    if not _allowance(options, dataset.rows):
        return None
    sample, rows = _sample(scanner, options.seed)
    if not len(sample):
        return None  # the score stage says why no row is complete
    metric = _metric(scanner, sample, rows, options)
    for rankings in range(1, _RANKINGS + 1):
        job = _ranker(scanner, metric, sample, rows, options)
        ranking = scanner.run(job, "trim")
        allowance = _allowance(options, ranking.complete)
        if allowance >= ranking.complete:
            raise InputError(
                f"--trim {options.trim} leaves none of the {ranking.complete:,} complete rows. "
                "Give a smaller number, or a share such as 1%."
            )
        if len(sample) == ranking.complete or rankings == _RANKINGS:
            break
        # The far rows are now known better than the sample knew them.
        bulk = sample[scores(metric, sample.values) < ranking.tail.scores.min(initial=np.inf)]
        known = Rows.union([ranking.tail.rows, bulk]).values
        metric = widened(metric, known, _at_most(allowance, 1 / job.stride), ranking.complete)
        if metric is job.metric:
            break
    return _outliers(dataset, ranking, allowance)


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

    def floor(count: int) -> float:
        """A score below that many rows' scores, which spares the job a look at the others."""
        above = _at_most(count, len(sample) / rows)
        return float(known[-above - 1]) * (1 - 1e-6) - 1e-300 if above < len(known) else -1.0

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
