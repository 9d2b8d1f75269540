"""The library's way in: every stage in this process, with nothing stored."""

import time
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any, ParamSpec, TypeVar

from mvce.options import Options
from mvce.result import Result, Work
from mvce.scan.scanner import Progress, Scanner
from mvce.scan.threads import serial_blas
from mvce.sources import open_dataset
from mvce.stages.certify import certify
from mvce.stages.conclude import conclude
from mvce.stages.repair import repair
from mvce.stages.score import score
from mvce.stages.select import select
from mvce.stages.solve import solve

P = ParamSpec("P")
R = TypeVar("R")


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


@serial_blas()
def fit_with(data: Any, options: Options, progress: Progress | None = None) -> Result:
    """`fit`, with checked options and a callback for progress."""
    seconds: dict[str, float] = defaultdict(float)

    def timed(name: str, stage: Callable[P, R]) -> Callable[P, R]:
        def call(*args: P.args, **kwargs: P.kwargs) -> R:
            began = time.perf_counter()
            value = stage(*args, **kwargs)
            seconds[name] += time.perf_counter() - began
            return value

        return call

    dataset = timed("ingest", open_dataset)(data, options)
    scanner = Scanner(dataset, options.memory, progress)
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
    return conclude(dataset, sample, proof, options, work)
