"""Select: the sample to solve on."""

from dataclasses import dataclass

import numpy as np

from mvce.base.arrays import Floats
from mvce.base.errors import InputError
from mvce.base.options import Options, rows_in
from mvce.base.threads import serial_blas
from mvce.method.leverage.draw import Draw
from mvce.method.leverage.ranking import Ranking, calibrated, ranking_of
from mvce.method.leverage.selection import DEFAULT_EPSILON, completed, threshold_size
from mvce.scan.rows import Rows
from mvce.scan.scanner import Scanner
from mvce.scan.sizes import sample_cap
from mvce.scan.state import ScanState
from mvce.scan.summary import most_local_maxima

_DOMINANT = 0.5  # a pilot score above this shows heavy tails, under which its ε needs calibrating


@dataclass(frozen=True, eq=False)
class Sample:
    """The chosen rows, which span the data as far as it is known."""

    rows: Rows
    epsilon: float  # the leverage of the rows that were not chosen, allowing for α
    decay: Floats  # rows of (rank, leverage) along the top scores
    cut: int = 0  # how many rows came from the top of the scores; none, under a random sampler


@serial_blas()
def select(scanner: Scanner, state: ScanState, options: Options) -> Sample:
    """As many rows as the threshold or the size asks for. A random sampler costs one more read."""
    summary, budget, centered = state.summaries[0], scanner.budget, options.centered
    n, alpha = int(summary.complete.sum()), options.alpha or 0.0
    rough = options.scores == "pilot" and len(state.pilot) < n
    if options.exact_sample and rough:
        ranking = calibrated(summary, np.arange(len(summary.kept)), centered)
    else:
        count = len(summary.kept) if options.exact_sample else sample_cap(budget)
        ranking = ranking_of(summary, count, centered)
    size = _size(ranking, n, options)
    cut = size if options.sampler == "top" else 0
    if options.sampler == "top":
        rows = summary.kept[ranking.places[:size]]
        if rough and not options.exact_sample and size and ranking.leverage[0] > _DOMINANT:
            ranking = calibrated(summary, ranking.places[:size], centered)
        chosen = ranking.leverage[:size]
    else:
        metric = ranking.metric if options.sampler == "leverage" else None
        rows = scanner.run(Draw(metric, max(size, 1), options.seed, centered), "draw").rows
        chosen = ranking.leverage_of(rows.values)
    if not options.exact_sample and len(state.pilot) == n <= sample_cap(budget):
        rows = state.pilot  # so few rows are solved at once
    elif not options.exact_sample:
        # Skewed data has support rows among its ordinary ones, which leverage passes over.
        maxima = summary.local_maxima.spread(most_local_maxima(budget.dims))
        rows = Rows.union([rows, maxima, state.pilot.spread(10 * budget.dims + 500)])
    left_out = max(0.0, ranking.total - float(chosen.sum()))
    return Sample(
        rows=rows if len(rows) == n else completed(rows, state.held, centered),
        epsilon=min(left_out / (1 - alpha), float(ranking.total)),
        decay=ranking.decay(cut),
        cut=cut,
    )


def _size(ranking: Ranking, n: int, options: Options) -> int:
    """The fixed size, or that of the paper's Algorithm 1, which is Algorithm 2 with α = 0."""
    if options.sample_size is not None:
        return min(max(1, round(rows_in(options.sample_size, n))), n)
    held = len(ranking.places)
    epsilon = (options.epsilon or DEFAULT_EPSILON) * (1 - (options.alpha or 0))
    reached = threshold_size(ranking.leverage, ranking.total, epsilon)
    if reached is None and options.exact_sample and held < n:
        raise InputError(
            f"--epsilon {options.epsilon} needs more than the {held:,} rows that the "
            "memory budget holds. Raise --epsilon or --memory, or use --sample-size."
        )
    return reached or held
