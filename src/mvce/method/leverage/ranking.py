"""The rows that a scan kept, in order of leverage."""

from dataclasses import dataclass

import numpy as np

from mvce.base.arrays import Floats, Ints, largest
from mvce.method.leverage.exact import weighted_metric
from mvce.numerics.linalg.metric import Metric
from mvce.scan.summary import OFF_FLAT, Summary

_SPACING = np.linspace(0, 1, 64)  # of the ranks that are plotted, on a log scale


@dataclass(frozen=True, eq=False)
class Ranking:
    """Top rows under a metric, in which a row's leverage is scale·|T(x − c)|² + base."""

    metric: Metric
    scale: float
    base: float  # what a free centre's column of ones adds, which is about 1/n; else 0
    places: Ints  # among the summary's kept rows, highest leverage first
    leverage: Floats  # of those

    @property
    def total(self) -> int:
        """The leverage of all rows, which is the rank of the paper's X."""
        return self.metric.rank + (self.base > 0)

    def leverage_of(self, values: Floats) -> Floats:
        """The leverage of any rows. One off the flat counts for nothing, as in the scan's total."""
        square, off = self.metric.measure(values)
        return np.where((off <= 1) & (square < OFF_FLAT), square, 0) * self.scale + self.base

    def decay(self, cut: int) -> Floats:
        """Rows of (rank, leverage) along the top scores, with the rank `cut` if that is not 0."""
        count = len(self.places)
        ranks = np.array(sorted({*np.rint(count**_SPACING).astype(int).tolist(), cut or 1}))[:count]
        return np.column_stack([ranks, self.leverage[ranks - 1]])


def ranking_of(summary: Summary, count: int, centered: bool) -> Ranking:
    """The top rows by the scan's scores, scaled to sum to the rank. Rows off the flat lead."""
    top = largest(summary.scores, count)
    top = top[np.argsort(-summary.scores[top], kind="stable")]
    scores, lift = summary.scores[top], not centered
    total = float(summary.total.sum() + lift * summary.complete.sum())
    scale = (summary.metric.rank + lift) / total if total else 0.0
    base = scale * lift
    leverage = np.where(scores < OFF_FLAT, scores, 0) * scale + base
    return Ranking(summary.metric, scale, base, top, leverage)


def calibrated(summary: Summary, top: Ints, centered: bool) -> Ranking:
    """Some top rows of a scan under the pilot's metric, rescored to resemble true leverage.

    That metric describes the ordinary rows, but under heavy tails a few far rows outweigh them
    all. So the top rows count as they are, and the others as stand-ins that are spread evenly
    under the metric, with the total score that the scan found. With no others, this is exact.
    """
    pilot, n = summary.metric, int(summary.complete.sum())
    values, counts = summary.kept.values[top], np.ones(len(top))
    if others := n - len(top):
        stand_ins = _stand_ins(summary, summary.scores[top], others)
        values = np.vstack([values, stand_ins])
        counts = np.append(counts, np.full(len(stand_ins), others / len(stand_ins)))
    metric = weighted_metric(values, counts, pilot.center, centered)
    base = 0.0 if centered else 1 / n
    leverage = metric.measure(values[: len(top)])[0] / n + base
    order = np.argsort(-leverage, kind="stable")
    return Ranking(metric, 1 / n, base, top[order], leverage[order])


def _stand_ins(summary: Summary, top_scores: Floats, others: int) -> Floats:
    """The ends of the axes of the ball on which the other rows have their mean score."""
    pilot, total = summary.metric, float(summary.total.sum())
    if not pilot.rank:
        return pilot.center[None]
    rest = total - top_scores[top_scores < OFF_FLAT].sum()
    # A huge row leaves the others no digits of the total, and then the pilot's own mean must do.
    mean = rest / others if rest > 10 * summary.error * total else pilot.rank
    axes = pilot.span.T * np.sqrt(min(mean, top_scores.min()))
    ends: Floats = pilot.center + np.vstack([axes, -axes])
    return ends
