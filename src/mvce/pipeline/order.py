"""The order of the stages, for the library and the flow alike. A `Run` says how each is called.

ingest ──► (trim) ──► score ──► select ──► solve ──► certify ──► persist
                                             ▲          │
                                             └─ repair ─┘
"""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from mvce.pipeline.run import Run
from mvce.result import Result
from mvce.scan.scanner import Scanner
from mvce.stages.certify import certify
from mvce.stages.conclude import conclude
from mvce.stages.recount import count_trimmed, recounted
from mvce.stages.repair import Proof, repair
from mvce.stages.score import rows_wanted
from mvce.stages.select import select
from mvce.stages.solve import solve
from mvce.threads import serial_blas
from mvce.transforms.mask import Masked, masked
from mvce.trim.choice import choose_outliers


class Fitted(NamedTuple):
    """A result, with what is needed to go on from it."""

    result: Result
    proof: Proof
    scanner: Scanner  # over the rows that were not trimmed


@serial_blas()
def run_stages(run: Run, data: Any) -> Fitted:
    """Find the ellipsoid of some data. Each stage comes with the settings that it depends on."""
    options, upto = run.options, run.options.changed
    dataset = run.call("ingest", lambda: run.ingest(data))
    scanner = whole = run.scanner(dataset)
    if options.trim:
        dataset = masked(dataset, run.stage("trim", upto("score"), choose_outliers, whole, options))
        scanner = run.scanner(dataset)
    scores = run.stage("score", (upto("score"), rows_wanted(options, scanner)), run.score, scanner)
    sample = run.stage("select", upto("select"), select, scanner, scores.state, options)
    proof = repair(
        scores.state,
        sample,
        options,
        lambda rows, start, tol: run.stage(
            "solve", upto(), solve, rows, replace(options, tol=tol), start, run.progress
        ),
        lambda state, fit, **how: run.stage(
            "certify", how, certify, scanner, state, fit, options, **how
        ),
    )

    def result() -> Result:
        found = conclude(dataset, sample, proof, options, run.work(proof))
        if isinstance(dataset, Masked):
            trimmed = run.recount(partial(count_trimmed, whole, dataset, found))
            return recounted(found, dataset, trimmed)
        return found

    return Fitted(run.persist(result, scores, proof), proof, scanner)
