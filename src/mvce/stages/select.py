"""Select: the sample to solve on."""

import math
from dataclasses import dataclass

import numpy as np

from mvce.arrays import Floats
from mvce.errors import InputError
from mvce.leverage.selection import DEFAULT_EPSILON, completed, leverages, threshold_size
from mvce.options import Options, rows_in
from mvce.scan.rows import Rows, largest
from mvce.scan.scanner import Scanner
from mvce.scan.threads import serial_blas
from mvce.stages.evidence import Evidence, sample_cap


@dataclass(frozen=True, eq=False)
class Sample:
    """The chosen rows, which span the data as far as it is known."""

    rows: Rows
    epsilon: float  # the leverage of the rows that were not chosen
    decay: Floats  # rows of (rank, leverage) along the top scores


@serial_blas()
def select(scanner: Scanner, evidence: Evidence, options: Options) -> Sample:
    """The top rows by leverage: as many as the threshold or the size asks for."""
    summary, budget = evidence.summaries[0], scanner.budget
    n, rank = int(summary.complete.sum()), summary.metric.rank + (not options.centered)
    top = largest(summary.scores, len(summary.kept) if options.exact_sample else sample_cap(budget))
    top = top[np.argsort(-summary.scores[top], kind="stable")]
    leverage = leverages(summary, summary.scores[top], options.centered)
    if options.sample_size is not None:
        size = max(1, round(rows_in(options.sample_size, n)))
    else:
        epsilon = (options.epsilon or DEFAULT_EPSILON) * (1 - (options.alpha or 0))
        reached = threshold_size(leverage, rank, epsilon)
        if reached is None and options.exact_sample and len(top) < n:
            raise InputError(
                f"--epsilon {options.epsilon} needs more than the {len(top):,} rows that the "
                "memory budget holds. Raise --epsilon or --memory, or use --sample-size."
            )
        size = reached or len(top)
    rows = summary.kept[top[:size]]
    if not options.exact_sample:
        # Skewed data has support rows among its ordinary ones, which leverage passes over.
        rows = Rows.union([rows, summary.scouts, evidence.pilot.spread(10 * budget.dims + 500)])
    ranks = np.unique(np.geomspace(1, len(top), 64).round().astype(int)) if len(top) else top
    return Sample(
        rows=completed(rows, evidence.held, options.centered),
        epsilon=max(0.0, rank - math.fsum(leverage[:size])),
        decay=np.column_stack([ranks, leverage[ranks - 1]]),
    )
