"""The library's way in: every stage in this process, with nothing stored."""

import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, ParamSpec, TypeVar

from mvce.options import Options
from mvce.result import Result, Work
from mvce.scan.scanner import Progress, Scanner
from mvce.scan.threads import serial_blas
from mvce.sources import open_dataset
from mvce.stages.certify import certify
from mvce.stages.conclude import conclude
from mvce.stages.repair import Proof, repair
from mvce.stages.score import score
from mvce.stages.select import select
from mvce.stages.solve import solve
from mvce.stages.trim import recount, trim

P = ParamSpec("P")
R = TypeVar("R")


class Fitted(NamedTuple):
    """A result, with what a job needs to go on from it."""

    result: Result
    proof: Proof
    scanner: Scanner  # over the rows that were not trimmed


def fit(data: Any, **options: Any) -> Result:
    """Find the smallest ellipsoid that covers every complete row of some data.

    Args:
        data: an array or list of rows; a Polars, pandas or Arrow table; or a file, folder, glob
            or URL, or a list of them.
        **options: the fit options of docs/reference.md, such as `columns`, `centered` or `tol`.

    Raises:
        InputError: if the data or an option is wrong. The message says how to mend it.
    """
    return fit_with(data, Options.of(options))


def fit_with(data: Any, options: Options, progress: Progress | None = None) -> Result:
    """`fit`, with checked options and a callback for progress."""
    return run_stages(data, options, progress).result


@serial_blas()
def run_stages(data: Any, options: Options, progress: Progress | None = None) -> Fitted:
    """The method from end to end."""
    seconds: dict[str, float] = defaultdict(float)

    def timed(name: str, stage: Callable[P, R]) -> Callable[P, R]:
        def call(*args: P.args, **kwargs: P.kwargs) -> R:
            began = time.perf_counter()
            value = stage(*args, **kwargs)
            seconds[name] += time.perf_counter() - began
            return value

        return call

    scanner = Scanner(timed("ingest", open_dataset)(data, options), options.memory, progress)
    if options.trim:
        scanner.dataset = timed("trim", trim)(scanner, options)
    evidence = timed("score", score)(scanner, options).evidence
    sample = timed("select", select)(scanner, evidence, options)
    proof = repair(
        evidence,
        sample,
        options,
        timed("solve", lambda rows, start: solve(rows, options, start)),
        timed("certify", partial(certify, scanner, options=options)),
    )
    work = Work(rows_read=scanner.rows_read, rounds=proof.rounds, seconds=dict(seconds), cached=[])
    result = conclude(scanner.dataset, sample, proof, options, work)
    if options.trim:
        result = timed("trim", recount)(scanner, result)
        work.update({"rows_read": scanner.rows_read, "seconds": dict(seconds)})
        result = replace(result, work=work)
    return Fitted(result, proof, scanner)
