"""The stages of one ellipsoid as plain calls. `flows/refresh.py` chains the same ones as tasks."""

from dataclasses import replace
from typing import Any, NamedTuple

from mvce.base.threads import serial_blas
from mvce.method.stages.certify import Verdict, certify
from mvce.method.stages.repair import Proof, repair
from mvce.method.stages.select import select
from mvce.method.stages.solve import SampleFit, solve
from mvce.pipeline import single
from mvce.pipeline.meter import Meter
from mvce.pipeline.state import Finding, State
from mvce.results.groups import fits_of
from mvce.results.result import Result
from mvce.scan.dataset import Dataset
from mvce.scan.rows import Rows
from mvce.scan.scanner import Scanner
from mvce.scan.state import ScanState, Weighted
from mvce.sources.transforms.mask import masked


class Fitted(NamedTuple):
    """A finding, with what is needed to go on from it."""

    finding: Finding
    proof: Proof
    scanner: Scanner  # over the rows that were not trimmed

    @property
    def result(self) -> Result:
        return fits_of(self.finding.version)[0]


@serial_blas()
def fit_one(meter: Meter, dataset: Dataset, last: State | None = None) -> Fitted:
    """Trim, score, select, and then solve and certify until no row is outside."""
    options = meter.options
    if options.trim:
        with meter.timing("trim"):
            dataset = masked(dataset, single.trim(meter, dataset, last))
    scanner = meter.scanner(dataset)
    with meter.timing("score"):
        scores = single.score(meter, scanner, last)
    with meter.timing("select"):
        sample = select(scanner, scores.state, options)

    @meter.timing("solve")
    def solve_round(rows: Rows, start: Weighted | None, tol: float) -> SampleFit:
        return solve(rows, replace(options, tol=tol), start, meter.progress)

    @meter.timing("certify")
    def certify_round(state: ScanState, fit: SampleFit, /, **how: Any) -> Verdict:
        return certify(scanner, state, fit, options, **how)

    proof = repair(scores.state, sample, options, solve_round, certify_round)
    finding = single.conclude(meter, scanner, scores, sample, proof)
    return Fitted(finding, proof, scanner)
