"""Repair: solve and certify in turn, until no row is outside."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import count
from typing import Protocol

from mvce.linalg.metric import Metric
from mvce.options import Options
from mvce.scan.rows import Rows
from mvce.stages.certify import Verdict
from mvce.stages.select import Sample
from mvce.stages.solve import SampleFit
from mvce.stages.state import ScanState, Weighted

_MOST_ROUNDS = 40  # after these, the ellipsoid is scaled to cover, and its gap says what that cost

Solve = Callable[[Rows, Weighted | None], SampleFit]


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
    for rounds in count(1):
        fit = solve(rows, start)
        iterations += fit.iterations
        settle = not options.repair or rounds >= _MOST_ROUNDS
        verdict = certify(state, fit, settle=settle, count=paper and rounds == 1)
        for summary in verdict.learned:
            state = state.plus(summary)
        if rounds == 1:
            first, outside, exact = fit, verdict.outside, verdict.outside_exact
        if (radius := verdict.radius) is not None:
            break
        # Once it is settling, only rows off the flat come back. Keeping them all ends the loop.
        rows = Rows.union([rows, verdict.worst]) if settle else verdict.worst
        start = fit.support
    # One margin is for our rounding of the radii, and one for that of whoever checks them.
    assert radius is not None
    metric = fit.metric
    ellipsoid = metric.scaled(radius * (1 + 2 * metric.error())) if metric.rank else metric
    state = replace(state, support=fit.support, ellipsoid=ellipsoid)
    return Proof(ellipsoid, fit, first, outside, exact, rounds, iterations, settle, state)
