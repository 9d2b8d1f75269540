"""Repair: solve and certify in turn, until no row is outside."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import count
from typing import Protocol

from mvce.options import Options
from mvce.scan.metric import Metric
from mvce.scan.rows import Rows
from mvce.stages.certify import Verdict
from mvce.stages.evidence import Evidence, Weighted
from mvce.stages.select import Sample
from mvce.stages.solve import Solution

_MOST_ROUNDS = 40  # after these, the ellipsoid is scaled to cover, and its gap says what that cost

Solve = Callable[[Rows, Weighted | None], Solution]


class Certify(Protocol):
    def __call__(
        self, evidence: Evidence, solution: Solution, /, *, settle: bool, count: bool
    ) -> Verdict: ...


@dataclass(frozen=True, eq=False)
class Proof:
    """A covering ellipsoid with the weights that bound its gap, and how it was reached."""

    ellipsoid: Metric  # as it is stored
    final: Solution
    first: Solution  # the sample's own
    outside: int  # rows seen outside the first
    outside_exact: bool
    rounds: int
    evidence: Evidence  # for the next refresh


def repair(
    evidence: Evidence, sample: Sample, options: Options, solve: Solve, certify: Certify
) -> Proof:
    """Run the loop. The caller passes the two stages, as plain functions or as tasks."""
    rows, start = sample.rows, evidence.support
    paper = options.exact_sample or not options.repair
    if paper:
        start = None  # the sample's gap is that of the sample alone
    for rounds in count(1):
        solution = solve(rows, start)
        settle = not options.repair or rounds >= _MOST_ROUNDS
        verdict = certify(evidence, solution, settle=settle, count=paper and rounds == 1)
        for summary in verdict.learned:
            evidence = evidence.plus(summary)
        if rounds == 1:
            first, outside, exact = solution, verdict.outside, verdict.outside_exact
        if (reach := verdict.reach) is not None:
            break
        # Once it is settling, only rows off the flat come back. Keeping them all ends the loop.
        rows = Rows.union([rows, verdict.worst]) if settle else verdict.worst
        start = solution.support
    # One margin is for our rounding of the radii, and one for that of whoever checks them.
    assert reach is not None
    metric = solution.metric
    ellipsoid = metric.scaled(reach * (1 + 2 * metric.error())) if metric.rank else metric
    evidence = replace(evidence, support=solution.support, ellipsoid=ellipsoid)
    return Proof(ellipsoid, solution, first, outside, exact, rounds, evidence)
