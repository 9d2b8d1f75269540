"""Other solvers, on Gaussian data in memory with a free centre. Each runs once."""

import importlib.util
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from benchmarks.baseline import wolfe_atwood
from benchmarks.harness import Bench, Figure, TimedFit, check

_MINUTE = 60
_DIMS = 10

# Each script reads the rows, and prints the seconds of its solve and the log volume over a ball's.
_R = """
X <- matrix(readBin(commandArgs(TRUE)[1], "double", 1e9), ncol = 10, byrow = TRUE)
seconds <- system.time(e <- suppressWarnings(cluster::ellipsoidhull(X, tol = 1e-9)))[["elapsed"]]
cat(seconds, format(determinant(e$cov * e$d2)$modulus / 2, digits = 12))
"""
_CVXPY = """
import sys, time, cvxpy as cp, numpy as np
X = np.fromfile(sys.argv[1]).reshape(-1, 10)
began = time.perf_counter()
A, b = cp.Variable((10, 10), PSD=True), cp.Variable((10, 1))
problem = cp.Problem(cp.Maximize(cp.log_det(A)), [cp.norm(A @ X.T + b, axis=0) <= 1])
problem.solve(solver=cp.CLARABEL)
print(time.perf_counter() - began, -problem.value)
"""


def _gaussian(rows: int, dims: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal((rows, dims))


def _ours(bench: Bench, X: np.ndarray) -> tuple[float, TimedFit]:
    fit = TimedFit(X)
    time.sleep(1)  # the peer's BLAS threads spin for a moment after its last call
    return bench.side_by_side(fit)[0], fit


def _against_wolfe_atwood(bench: Bench, dims: int) -> Iterator[Figure]:
    X = _gaussian(bench.rows(1_000_000), dims)
    began = time.perf_counter()
    g = wolfe_atwood(X)
    theirs = time.perf_counter() - began
    ours, fit = _ours(bench, X)
    np.testing.assert_allclose(-np.linalg.slogdet(fit.result.ellipsoid.shape)[1], g, atol=1e-6)
    case, note = f"Gaussian, {len(X):,} × {dims}, in memory", "same optimum" + check(fit.result, X)
    yield Figure(case, ours, "Wolfe-Atwood on all rows", theirs, note, speedup=True)


def wa10(bench: Bench) -> Iterator[Figure]:
    return _against_wolfe_atwood(bench, 10)


def wa50(bench: Bench) -> Iterator[Figure]:
    return _against_wolfe_atwood(bench, 50)


def _largest_in_a_minute(
    bench: Bench, name: str, command: Callable[[Path], list[str]], rows: int
) -> Figure:
    """Double the rows until the peer fails, or needs more than a minute, or would at this rate."""
    limit, finished = _MINUTE * min(bench.scale, 1), None
    with bench.folder("peer") as folder:
        while finished is None or 2 * finished[1] <= limit:
            X = _gaussian(rows, _DIMS)
            X.tofile(folder / "rows")
            try:
                output = subprocess.check_output(
                    command(folder / "rows"), stderr=subprocess.DEVNULL, timeout=limit + 5
                )
            except subprocess.SubprocessError:  # it ran out of time, or gave up
                break
            seconds, log_scale = map(float, output.split())
            if seconds > limit:
                break
            finished, rows = (X, seconds, log_scale), 2 * rows
    if finished is None:
        return Figure("Gaussian", None, name, None, note=f"did not finish {rows:,} rows")
    X, theirs, log_scale = finished
    ours, fit = _ours(bench, X)
    excess = log_scale + np.linalg.slogdet(fit.result.transform)[1]
    note = f"its log volume differs by {excess:+.0e}" + check(fit.result, X)
    case = f"Gaussian, {len(X):,} × {_DIMS}, in memory"
    return Figure(case, ours, name, theirs, note, speedup=True)


def r(bench: Bench) -> Iterator[Figure]:
    name = "R `cluster::ellipsoidhull`"
    if not shutil.which("Rscript") or subprocess.call(["Rscript", "-e", "library(cluster)"]):
        yield Figure("Gaussian", None, name, None, note="not installed")
    else:
        rows = bench.rows(50_000)
        yield _largest_in_a_minute(bench, name, lambda f: ["Rscript", "-e", _R, str(f)], rows)


def cvxpy(bench: Bench) -> Iterator[Figure]:
    name, script = "CVXPY with Clarabel", [sys.executable, "-c", _CVXPY]
    if not importlib.util.find_spec("cvxpy"):
        yield Figure("Gaussian", None, name, None, note="not installed")
    else:
        yield _largest_in_a_minute(bench, name, lambda f: [*script, str(f)], bench.rows(1000))
