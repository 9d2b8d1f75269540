"""Conclude: a proof as the result that users see."""

import math

import numpy as np

from mvce.base.arrays import Floats
from mvce.base.options import Options
from mvce.base.threads import serial_blas
from mvce.method.stages.dominant import dominant
from mvce.method.stages.id_like import id_like
from mvce.method.stages.repair import Proof
from mvce.method.stages.select import Sample
from mvce.method.stages.solve import SampleFit, duality_gap
from mvce.numerics.linalg.metric import Metric
from mvce.results.result import FORMAT, Preview, Result, SampleMetrics, SupportRow
from mvce.results.version import Work
from mvce.scan.dataset import Dataset

_PREVIEW_CELLS = 12_000  # values, which keep a stored result near 100 kB
_TWOS = np.arange(-1073, 1025)  # the exponents that a float can have
_SCALES = 10.0 ** np.clip(6 - np.floor((_TWOS - 1) * math.log10(2)), 0, 300)


@serial_blas()
def conclude(
    dataset: Dataset, sample: Sample, proof: Proof, options: Options, work: Work
) -> Result:
    """The result, with its gap proven for the ellipsoid as stored."""
    metric, support, census = proof.ellipsoid, proof.final.support, proof.state.summaries[0]
    rows = int(census.complete.sum())
    gap, reason = proven_gap(metric, proof.final, options, settled=proof.settled)
    missing = np.bincount(census.missing[:, 1], census.missing[:, 2], len(dataset.columns))
    places = dataset.locate(support.rows.ids)
    dataset.check_unchanged()
    return Result(
        format=FORMAT,
        status="covering" if reason else "optimal",
        reason=reason,
        columns=list(dataset.columns),
        centered=options.centered,
        rank=metric.rank,
        center=metric.center,
        transform=metric.transform,
        flat=metric.flat,
        log_volume=metric.log_volume,
        gap_bound=gap,
        rows=rows,
        rows_skipped=dataset.rows - rows,
        support=[
            SupportRow(file=file, row=row, weight=weight)
            for (file, row), weight in zip(places, support.weights.tolist(), strict=True)
        ],
        sample=sample_metrics(sample, proof, options),
        work=work,
        missing={dataset.columns[j]: int(missing[j]) for j in np.flatnonzero(missing)},
        left_out=dict(dataset.left_out),
        id_like=id_like(dataset.columns, proof.state.pilot.values),
        dominant=dominant(proof, options),
        options=options.changed(),
        source=dict(dataset.origin),
        preview=preview_of(sample, proof),
    )


def proven_gap(
    ellipsoid: Metric, fit: SampleFit, options: Options, *, settled: bool = False
) -> tuple[float, str | None]:
    """A covering ellipsoid's gap, and the `reason` if that is above the tolerance."""
    r = ellipsoid.rank
    gap = (
        max(0.0, duality_gap(ellipsoid, fit.support, options.centered)) + 2 * r * ellipsoid.error()
    )
    if gap <= (r + 1) * options.tol:
        return gap, None
    if not options.repair:
        return gap, "no-repair"
    if fit.stop != "converged":
        return gap, f"solver-{fit.stop}"
    return gap, "round-limit" if settled else "rounding"


def sample_metrics(sample: Sample, proof: Proof, options: Options) -> SampleMetrics:
    first, final = proof.first, proof.final
    comparable = first.metric.rank == final.metric.rank
    d, s = final.metric.rank + (not options.centered), len(sample.rows)
    return SampleMetrics(
        rows=s,
        gap=max(0.0, final.g - first.g) if comparable else None,
        epsilon=sample.epsilon,
        initial_gap=max(0.0, final.g - first.g_equal) if comparable else None,
        initial_gap_bound=d * math.log(s / (1 - sample.epsilon)) if sample.epsilon < 1 else None,
        outside=proof.outside,
        outside_exact=proof.outside_exact,
    )


def preview_of(sample: Sample, proof: Proof) -> Preview:
    center = proof.ellipsoid.center
    count = max(8, min(600, _PREVIEW_CELLS // len(center)))
    return Preview(
        rows=_brief(proof.state.pilot.spread(count).values - center),
        support=_brief(proof.final.support.rows.values[: count // 3] - center),
        leverage=_brief(sample.decay),
        cut=sample.cut,
    )


def _brief(values: Floats) -> list[list[float]]:
    """To 7 or 8 digits, so that the JSON stays short."""
    twos = np.frexp(values)[1]  # a table of these is much quicker than logarithms and powers
    scale = _SCALES.take(twos - _TWOS[0])
    brief: list[list[float]] = (np.rint(values * scale) / scale).tolist()
    return brief
