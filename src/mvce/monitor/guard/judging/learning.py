"""What the guard learns from a group's sound rows: an ellipsoid, its trials, and what blinds it."""

import math
from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mvce.base.arrays import Floats, Ints
from mvce.monitor.guard.envelope import Envelope
from mvce.monitor.guard.periods import Periods
from mvce.monitor.guard.rule import FOLDS, Trial, is_learning
from mvce.monitor.guard.timeline import Part
from mvce.numerics.linalg.frame import frame
from mvce.numerics.linalg.metric import Metric

# The smallest ellipsoid around some complete rows, and the places of its support among them.
Fit = Callable[[Floats], tuple[Metric, Ints]]
Parts = Callable[[], Iterable[Part]]  # gives the same rows at each call

ANCHOR = -1  # the id of a row that is kept from before the window

_MOST_SAMPLED = 2**21  # values, of a group that is in several parts
_MOST_SUSPECTS = 3  # periods, and no more than a quarter of the history
_SUSPECT_DISTANCE = 3.0  # that a period must reach, from the envelope of the others
_SUSPECT_WIDTH = 1.25  # times as wide, on average, as such periods must make the envelope


class Learned(NamedTuple):
    ellipsoid: Metric
    support: Part


class Suspect(NamedTuple):
    """A stretch of the trusted history that looks like a failure."""

    first: int  # the time of its first far row
    last: int
    distance: float


def ellipsoid_of(parts: Parts, fit: Fit) -> Learned | None:
    """One part is in memory at a time. Its rows outside join the support, until none is left."""
    learned: Learned | None = None
    while True:
        fits = count = 0
        for count, part in enumerate(parts(), 1):  # noqa: B007 - it is used below
            if learned:
                square, off = learned.ellipsoid.measure(part.values)
                if not (outside := (square > 1 + 1e-7) | (off > 1)).any():
                    continue
                part = Part.join([learned.support, part.where(outside)])
            ellipsoid, support = fit(part.values)
            learned, fits = Learned(ellipsoid, part.where(support)), fits + 1
        if count <= 1 or not fits:
            return learned


def sample_of(parts: Parts) -> Part | None:
    """The rows in one part, in the order of time. If they are in several, it is an even sample."""
    if len(sizes := [part.values.size for part in parts()]) <= 1:
        return next(iter(parts()), None)
    step = -(-sum(sizes) // _MOST_SAMPLED)
    rows = Part.join(part.where(np.arange(0, len(part.ids), step)) for part in parts())
    return rows.where(np.argsort(rows.times, kind="stable"))


def first_trials(
    rows: Part, periods: Periods, fit: Fit, thicken: Callable[[Metric], Envelope]
) -> list[Trial]:
    """Trials for a history that no envelope has judged.

    Each fifth of the rows is measured against the envelope of the other four.
    """
    count, distances = len(rows.ids), np.empty(len(rows.ids))
    edges = np.arange(FOLDS + 1) * count // FOLDS
    for low, high in pairwise(edges):
        ellipsoid, _ = fit(np.concatenate([rows.values[:low], rows.values[high:]]))
        distances[low:high] = thicken(ellipsoid).distances(rows.values[low:high])
    of = rows.times // periods.length
    cuts = np.r_[0, np.flatnonzero(np.diff(of)) + 1, count]
    cuts = (cuts if len(cuts) > FOLDS else np.union1d(cuts, edges)).tolist()
    return [
        Trial.of(int(of[a]), b - a, distances[a:b], count - count // FOLDS)
        for a, b in pairwise(cuts)
    ]


def suspects_in(
    rows: Part, whole: Learned, periods: Periods, fit: Fit, thicken: Callable[[Metric], Envelope]
) -> tuple[list[Suspect], float]:
    """The few periods that account for much of the volume, if any do, and by what factor.

    Those with the rows of most leverage are left out together, since two outages hide each other.
    """
    of, dims = rows.times // periods.length, rows.values.shape[1]
    numbers, firsts = np.unique(of, return_index=True)
    leverage = thicken(frame(rows.values, False)).distances(rows.values)
    most = min(_MOST_SUSPECTS, len(numbers) // 4)
    chosen = numbers[np.argsort(-np.maximum.reduceat(leverage, firsts), kind="stable")[:most]]
    while len(chosen):
        out = np.isin(of, chosen)
        if is_learning(int((~out).sum()), whole.ellipsoid.rank):
            break
        rest = thicken(fit(rows.values[~out])[0])
        distances = rest.distances(rows.values[out])
        far = np.unique(of[out][distances > _SUSPECT_DISTANCE])
        if len(far) < len(chosen):
            chosen = far
            continue
        growth = Envelope(whole.ellipsoid, rest.thickness).log_volume - rest.log_volume
        if growth < dims * math.log(_SUSPECT_WIDTH):
            break
        suspects = []
        for period in far.tolist():
            here = (of[out] == period) & (distances > math.sqrt(_SUSPECT_DISTANCE))
            times = rows.times[out][here]
            suspects.append(Suspect(int(times[0]), int(times[-1]), float(distances[here].max())))
        return suspects, math.exp(min(growth, 700))
    return [], 1.0
