"""The order of the stages, for the library and the flow alike. A `Run` says how each is called.

ingest ─► (window) ─► (guard) ─┬─► (trim) ─► score ─► select ─► solve ─► certify ─┬─► persist
                               │                                  ▲── repair ──┘  │
                               └─► with --by: group ─► solve each group ──────────┘
"""

from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from mvce.base.options import Options
from mvce.base.threads import serial_blas
from mvce.method.limits.history import history_of
from mvce.method.limits.limit import alarm_limit
from mvce.method.stages.certify import certify
from mvce.method.stages.conclude import conclude
from mvce.method.stages.recount import count_trimmed, recounted
from mvce.method.stages.repair import Proof, repair
from mvce.method.stages.score import rows_wanted
from mvce.method.stages.select import select
from mvce.method.stages.solve import solve
from mvce.pipeline.run import Run
from mvce.results.groups import Groups
from mvce.results.result import Result
from mvce.results.version import Version
from mvce.scan.dataset import Dataset
from mvce.scan.scanner import Scanner
from mvce.scan.state import Weighted
from mvce.sources.transforms.mask import Masked, masked


class Fitted(NamedTuple):
    """A result, with what is needed to go on from it."""

    result: Result
    proof: Proof
    scanner: Scanner  # over the rows that were not trimmed


def find(run: Run, data: Any) -> Version:
    """The ellipsoid of some data, or that of each of its groups."""
    return run_groups(run, data) if run.options.by else run_stages(run, data).result


@serial_blas()
def run_stages(run: Run, data: Any) -> Fitted:
    """Find one ellipsoid. Each stage comes with the settings that it depends on."""
    options, upto = run.options, run.options.changed
    scanner = whole = run.scanner(dataset := _rows(run, data))
    if options.trim:
        dataset = masked(dataset, run.stage("trim", upto("score"), run.trim, whole))
        scanner = run.scanner(dataset)
    scores = run.stage("score", (upto("score"), rows_wanted(options, scanner)), run.score, scanner)
    sample = run.stage("select", upto("select"), select, scanner, scores.state, options)
    proof = repair(
        scores.state,
        sample,
        options,
        lambda rows, start, tol: run.stage(
            "solve", upto("solve"), solve, rows, replace(options, tol=tol), start, run.progress
        ),
        lambda state, fit, **how: run.stage(
            "certify", how, certify, scanner, state, fit, options, **how
        ),
    )
    run.rounds, run.iterations = proof.rounds, proof.iterations

    def result() -> Result:
        found = conclude(dataset, sample, proof, options, run.work())
        if isinstance(dataset, Masked):
            trimmed = run.recount(partial(count_trimmed, whole, dataset, found))
            found = recounted(found, dataset, trimmed)
        if options.alarm_at or options.guard:
            limit = alarm_limit(history_of(proof, scanner, options), options)
            found = replace(found, **limit._asdict())
        return _with_ids(found, dataset, proof, options) if options.labels else found

    return Fitted(run.persist(result, scores, proof, scanner), proof, scanner)


@serial_blas()
def run_groups(run: Run, data: Any) -> Groups:
    """Find each group's ellipsoid."""
    from mvce.method.groups.solve import (
        GroupSolver,  # it needs pyarrow, which an array's fit does not
    )
    from mvce.sources.transforms.labels import Labelled

    dataset, options = _rows(run, data), run.options
    scanner = run.scanner(Labelled(dataset, options.by or ()))
    solver = GroupSolver(scanner, options, _alone, run.earlier_groups, persistent=run.persistent)
    with closing(solver):
        run.unless_idle("group", solver.read)
        solved = run.call("solve", solver.solve)
    run.rounds, run.iterations, run.groups_solved = solved.rounds, solved.iterations, solved.solved
    run.hits["solve"] += not solved.solved
    return run.persist_groups(dataset, solved)


def _rows(run: Run, data: Any) -> Dataset:
    """The rows to cover."""
    dataset = listed = run.call("ingest", lambda: run.ingest(data))
    if run.options.window or run.options.until:
        dataset = run.call("window", lambda: run.window(listed))
    return run.guard(dataset)


def _alone(group: Dataset, options: Options) -> tuple[Result, Weighted]:
    fitted = run_stages(Run(options), group)
    return fitted.result, fitted.proof.final.support


def _with_ids(result: Result, dataset: Dataset, proof: Proof, options: Options) -> Result:
    from mvce.sources.transforms.labels import json_rows, labels_at

    labels = json_rows(labels_at(dataset, list(options.labels), proof.final.support.rows.ids))
    for row, values in zip(result.support, labels, strict=True):
        row["id"] = values
    return result
