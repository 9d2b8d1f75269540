"""Repair: solve and certify in turn, until no row is outside."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import count
from typing import Protocol

from mvce.base.options import Options
from mvce.method.stages.certify import Verdict
from mvce.method.stages.select import Sample
from mvce.method.stages.solve import SampleFit
from mvce.numerics.linalg.metric import Metric
from mvce.scan.rows import Rows
from mvce.scan.state import ScanState, Weighted

_MOST_ROUNDS = 40  # after these, the ellipsoid is scaled to cover, and its gap says what that cost

_COARSE = 1e-3  # δ of a round that more rows will upset anyway
_WIDE = 64  # columns, from which the digits of δ cost more than one more round does

Solve = Callable[[Rows, Weighted | None, float], SampleFit]  # with the tolerance of this round


class Certify(Protocol):
    def __call__(
        self, state: ScanState, fit: SampleFit, /, *, settle: bool, count: bool
    ) -> Verdict: ...


@dataclass(frozen=True, eq=False)
class Proof:
    """A covering ellipsoid with the weights that bound its gap, and how it was reached."""

    ellipsoid: Metric  # as it is stored
    final: SampleFit
    first: SampleFit  # the sample's own
    outside: int  # rows seen outside the first
    outside_exact: bool
    rounds: int
    iterations: int  # of the solver, over all rounds
    settled: bool  # whether it was scaled to cover rows that no round solved on
    state: ScanState  # for the next refresh


def repair(
    state: ScanState, sample: Sample, options: Options, solve: Solve, certify: Certify
) -> Proof:
    """Run the loop. The caller passes the two stages, as plain functions or as tasks."""
    rows, start, iterations = sample.rows, state.support, 0
    paper = options.exact_sample or not options.repair
    if paper:
        start = None  # the sample's gap is that of the sample alone
    coarse = start is None and not paper and rows.values.shape[1] >= _WIDE
    coarse &= options.tol < _COARSE and len(rows) < state.summaries[0].complete.sum()
    coarse &= not state.summaries[0].sketch  # with one, no read is expected to bring more rows
    for rounds in count(1):
        fit = solve(rows, start, _COARSE if coarse else options.tol)
        iterations += fit.iterations
        settle = not options.repair or rounds >= _MOST_ROUNDS
        verdict = certify(state, fit, settle=settle, count=paper and rounds == 1)
        for summary in verdict.learned:
            state = state.plus(summary)
        if rounds == 1:
            first, outside, exact = fit, verdict.outside, verdict.outside_exact
        if (radius := verdict.radius) is not None and not coarse:
            break
        coarse &= radius is None and not verdict.blocks_read and rounds < _MOST_ROUNDS // 2
        # Once it is settling, only rows off the flat come back. Keeping them all ends the loop.
        rows = Rows.union([rows, verdict.worst]) if settle else verdict.worst
        start = fit.support
    assert radius is not None
    ellipsoid = covering(fit.metric, radius)
    state = replace(state, support=fit.support, ellipsoid=ellipsoid)
    return Proof(ellipsoid, fit, first, outside, exact, rounds, iterations, settle, state)


def covering(metric: Metric, radius: float) -> Metric:
    """The ellipsoid to store, for rows that reach so far under a metric."""
    # One margin is for our rounding of the radii, and one for that of whoever checks them.
    return metric.scaled(radius * (1 + 2 * metric.error())) if metric.rank else metric
