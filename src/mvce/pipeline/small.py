"""One ellipsoid of a few rows in memory, by a single compiled call in place of the stages.

With so few rows, the stages would take all of them as the pilot and as the sample. This finds
what they would find, and concludes as they do.
"""

import math

import numpy as np

from mvce.base.arrays import Floats
from mvce.base.options import options_in
from mvce.method.leverage.ranking import ranking_of
from mvce.method.leverage.selection import DEFAULT_EPSILON, threshold_size
from mvce.method.stages.conclude import preview_of, sample_metrics
from mvce.method.stages.dominant import dominant
from mvce.method.stages.id_like import id_like
from mvce.method.stages.repair import Proof
from mvce.method.stages.select import Sample
from mvce.method.stages.solve import SampleFit
from mvce.numerics.batch import fit_groups, is_compiled
from mvce.numerics.linalg.metric import Metric
from mvce.pipeline.meter import Meter
from mvce.results.result import FORMAT, Result, SupportRow
from mvce.scan.dataset import Dataset
from mvce.scan.rows import Rows
from mvce.scan.state import ScanState, Weighted
from mvce.scan.summary import Summary

_FEW = 1000  # rows, and 20 more for each column, are all taken as the pilot
_PLAIN = {*options_in("ingest"), "centered", "tol", "seed"}  # the options that it honours
_ROUNDING = 1e-9  # in a radius; a compiled fit that is proven optimal has far less


def fit_small(meter: Meter, dataset: Dataset) -> Result | None:
    """The result, or None if the rows or the options are not the plain ones that this serves."""
    options, n, d = meter.options, dataset.rows, len(dataset.columns)
    few = dataset.in_memory and len(dataset.blocks) == 1 and n <= _FEW + 20 * d
    if not (few and is_compiled(d) and (stated := options.changed()).keys() <= _PLAIN):
        return None
    if options.labels:
        return None
    with meter.timing("score"):  # the scores themselves come with the solution
        values = np.concatenate([tile.T for tile in dataset.read(0, options.memory)])
        rows, bounds = Rows(np.arange(n), np.ascontiguousarray(values, float)), np.array([0, n])
    with meter.timing("solve"):
        fitted = fit_groups(rows.values, bounds, options.tol, options.centered, scored=True)
    rank, gap, log_volume, basis_log_volume, steps, *_ = fitted.facts[0].item()
    if (r := int(rank)) <= 0 or math.isnan(log_volume):
        return None
    ellipsoid, places = fitted.metric(0, r), np.flatnonzero(fitted.weights)
    places = places[np.argsort(-fitted.weights[places], kind="stable")]
    support = Weighted(rows[places], fitted.weights[places])
    summary = _summary(rows, fitted.metric(0, r, basis=True), fitted.scores)
    state = ScanState(bounds[:1], ("",), rows, np.ones(1, bool), (summary,), False)
    ball = r / 2 * math.log(math.pi) - math.lgamma(r / 2 + 1)
    g, g_equal = 2 * (log_volume - ball) - r * math.log(r), 2 * (basis_log_volume - ball)
    fit = SampleFit(support, ellipsoid, 1.0, n, options.tol, "converged", int(steps), g, g_equal)
    with meter.timing("select"):
        sample = _sample(summary, options.centered)
    with meter.timing("certify"):
        proof = Proof(ellipsoid, fit, fit, 0, True, 1, fit.iterations, False, state)
    located = zip(dataset.locate(places), support.weights.tolist(), strict=True)
    meter.scanner(dataset).rows_read += n
    return Result(
        format=FORMAT,
        status="optimal",
        columns=list(dataset.columns),
        centered=options.centered,
        rank=r,
        center=ellipsoid.center,
        transform=ellipsoid.transform,
        flat=ellipsoid.flat,
        log_volume=log_volume,
        gap_bound=gap,
        rows=n,
        rows_skipped=0,
        support=[SupportRow(file=file, row=row, weight=weight) for (file, row), weight in located],
        sample=sample_metrics(sample, proof, options),
        work=meter.work(1, fit.iterations),
        left_out=dict(dataset.left_out),
        id_like=id_like(dataset.columns, rows.values),
        dominant=dominant(proof, options),
        options=stated,
        source=dict(dataset.origin),
        preview=preview_of(sample, proof),
    )


def _sample(summary: Summary, centered: bool) -> Sample:
    """All the rows, with the place at which the paper's threshold would have cut them."""
    ranking = ranking_of(summary, len(summary.kept), centered)
    cut = threshold_size(ranking.leverage, ranking.total, DEFAULT_EPSILON) or len(summary.kept)
    left_out = max(0.0, ranking.total - float(ranking.leverage[:cut].sum()))
    return Sample(summary.kept, left_out, ranking.decay(cut), cut)


def _summary(rows: Rows, basis: Metric, scores: Floats) -> Summary:
    """That of one block, of which every row is kept."""
    d, zero = len(basis.center), np.zeros(1)
    return Summary(
        metric=basis,
        error=_ROUNDING,
        cutoff=0.0,
        blocks=np.zeros(1, np.int64),
        complete=np.array([len(rows)]),
        peak=zero + scores.max(),
        off=zero,
        total=zero + scores.sum(),
        missing=np.empty((0, 3), np.int64),
        box=np.repeat([[-np.inf], [np.inf]], d, axis=1),
        kept=rows,
        scores=scores,
        shared=np.zeros(len(rows), bool),
        local_maxima=rows[:0],
        most_maxima=0,
    )
