"""Designs: `python -m benchmarks.designs [classical] [clouds] [lake]`."""

import json
import math
import time
from collections.abc import Iterator
from itertools import combinations, product

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import mvce
from benchmarks.harness import MVCE, Bench, print_sections, process
from mvce.api.synthetic import FAMILIES, draw

_SEEDS = 10


def _rounded_down(efficiency: float) -> str:
    return f"{math.floor(efficiency * 1e4) / 1e4:.4f}"


def _two_levels(factors: int) -> np.ndarray:
    return np.array(list(product((-1.0, 1.0), repeat=factors)))


def classical(bench: Bench) -> Iterator[str]:
    """det(XᵀX/N)^(1/p) on factorials, computed from the chosen rows, under several seeds."""
    yield (
        "| Problem | Runs | Best | Worst | Seeds at the best | Seconds |" + "\n" + "|---" * 6 + "|"
    )
    seven = _two_levels(7)
    pairs = np.column_stack([seven, *(a * b for a, b in combinations(seven.T, 2))])
    mixed = np.array(list(product(range(2), *[range(3)] * 7)))
    for case, terms, runs in (
        ("2⁷, with interactions", pairs, 29),
        ("2 × 3⁷, coded 0 and 1", np.column_stack([mixed == 1, mixed[:, 1:] == 2]) * 1.0, 18),
        ("2¹¹", _two_levels(11), 12),
        ("2¹⁵", _two_levels(15), 16),
        ("2¹⁴", _two_levels(14), 15),
    ):
        values, began = [], time.perf_counter()
        for seed in range(_SEEDS):
            rows = [run["row"] for run in mvce.design(terms, runs, seed=seed).runs]
            X = np.column_stack([np.ones(runs), terms[rows]])
            values.append(round(np.linalg.det(X.T @ X / runs) ** (1 / X.shape[1]), 5))
        seconds, best = (time.perf_counter() - began) / _SEEDS, max(values)
        reached = f"{best:.5f} | {min(values):.5f} | {values.count(best)} of {_SEEDS}"
        yield f"| {case} | {runs} | {reached} | {seconds:.1f} |"


def clouds(bench: Bench) -> Iterator[str]:
    """The proven efficiency at five runs a parameter."""
    yield "| Candidates | Runs | Efficiency | Seconds |\n|---|---|---|---|"
    rows = bench.rows(100_000)
    for family, dims in [*product(FAMILIES, (5, 20, 100)), ("uniform", 100)]:
        rng = np.random.default_rng(0)
        X = rng.random((rows, dims)) if family == "uniform" else draw(family, rows, dims, rng)
        runs, began = 5 * (dims + 1), time.perf_counter()
        efficiency = _rounded_down(mvce.design(X, runs).efficiency)
        seconds = time.perf_counter() - began
        yield f"| {family}, {rows:,} × {dims} | {runs} | {efficiency} | {seconds:.1f} |"


def lake(bench: Bench) -> Iterator[str]:
    """The whole command, on a quadratic model whose terms would not fit in its memory."""
    yield "| Candidates | Terms | Efficiency | Seconds | Peak MiB |\n" + "|---" * 5 + "|"
    rows, files, rng = bench.rows(4_000_000), 8, np.random.default_rng(0)
    with bench.folder("candidates") as folder:
        for file in range(files):
            table = {f"x{j}": rng.random(rows // files) for j in range(6)}
            table["catalyst"] = rng.choice(list("ABC"), rows // files)
            pq.write_table(pa.table(table), folder / f"{file}.parquet")
        words = ["--runs=200", "--model=quadratic", "--factors=catalyst", "--memory=256MiB"]
        done = process(*MVCE, "design", folder, *words, "--json")
    design = json.loads(done.output)
    efficiency, cost = (
        _rounded_down(design["efficiency"]),
        f"{done.seconds:.1f} | {done.peak_mib:.0f}",
    )
    yield f"| {rows:,} | {len(design['terms'])} | {efficiency} | {cost} |"


if __name__ == "__main__":
    print_sections("benchmarks.designs", __doc__, (classical, clouds, lake), "250 MB")
