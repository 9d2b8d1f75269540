"""The distance past which a row is an alarm, calibrated on held-out folds."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mvce.arrays import Floats, Ints
from mvce.linalg.frame import coordinates, frame, reweighted
from mvce.linalg.metric import Metric
from mvce.options import Options
from mvce.scan.rows import Rows
from mvce.scan.scanner import Scanner
from mvce.scan.state import Weighted
from mvce.solvers.working_set import working_set
from mvce.stages.repair import Proof
from mvce.threads import serial_blas

FOLDS = 5


@dataclass(frozen=True, eq=False)
class History:
    """What is in memory of the rows that an ellipsoid covers."""

    rows: Rows  # with rising ids: all of them, or the outermost
    total: int
    edges: Ints  # the first id of each fold but the first
    ellipsoid: Metric
    support: Weighted
    weights: Floats | None = None  # how many rows each stands for


class Limit(NamedTuple):
    alarm_at: float | None
    learning: bool  # whether the guard has too little history to judge the next batch


def share_needed(options: Options) -> float:
    """The share of a group's rows, the outermost, that its `History` must have."""
    if isinstance(options.alarm_at, str):
        return min(1.0, 0.05 + 3 * float(options.alarm_at[:-1]) / 100)
    return 0.05 if options.guard else 0.0


@serial_blas()
def alarm_limit(history: History, options: Options) -> Limit:
    """The limit that the options ask for."""
    learning = options.guard and history.total < 50 + 10 * history.ellipsoid.rank
    if not share_needed(options) or isinstance(options.alarm_at, float):
        return Limit(options.alarm_at and float(options.alarm_at), learning)
    rows, fold = history.rows, np.searchsorted(history.edges, history.rows.ids, side="right")
    distances = np.ones(len(rows))
    for out in (fold == each for each in np.unique(fold)):
        if not out.all() and (basis := frame(rows.values[~out], options.centered)).rank:
            Y = coordinates(basis, rows.values[~out], lift=not options.centered)
            u = working_set(Y, 1e-2, None, options).weights
            metric = reweighted(basis, rows.values[~out], u, options.centered)
            distances[out] = np.sqrt(metric.measure(rows.values[out])[0] / basis.rank)
    if options.alarm_at is None:
        peaks = [distances[fold == each].max() for each in np.unique(fold)]
        return Limit(1.2 * max(1.0, float(np.median(peaks))), learning)
    order = np.argsort(-distances)
    counts = np.cumsum(np.ones(len(rows)) if history.weights is None else history.weights[order])
    past = float(options.alarm_at[:-1]) / 100 * (history.total + 1)
    return Limit(float(np.interp(past, counts, distances[order])) or 1.0, learning)


def history_of(proof: Proof, scanner: Scanner, options: Options) -> History:
    """The history of a fit, from the rows that its scans left in memory."""
    pilot, *kept = proof.state.held
    total = int(proof.state.summaries[0].complete.sum())
    exact = Rows.union([proof.final.support.rows, *kept])
    rows = Rows.union([exact, pilot])
    weights = np.ones(len(rows))
    weights[len(exact) :] = (total - len(exact)) / max(len(rows) - len(exact), 1)
    order = np.argsort(rows.ids)
    edges = np.arange(1, FOLDS) * scanner.dataset.rows // FOLDS
    return History(rows[order], total, edges, proof.ellipsoid, proof.final.support, weights[order])
