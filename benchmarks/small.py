"""Where fixed costs rule: start-up, ten rows at a time, and the public files."""

import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import mvce
from benchmarks.baseline import wolfe_atwood
from benchmarks.harness import MVCE, Bench, Figure, check, process, shared

_IMPORTS = "import numpy, scipy.linalg, pyarrow.parquet, polars"


def startup(bench: Bench) -> Iterator[Figure]:
    def against_imports(case: str, target: float, *words: object) -> Figure:
        ours, theirs = bench.side_by_side(
            lambda: process(*MVCE, *words).seconds,
            lambda: process(sys.executable, "-c", _IMPORTS).seconds,
        )
        return Figure(case, ours, "importing the libraries", theirs, at_most=target)

    yield against_imports("`mvce --help`", 1, "--help")
    case = "`mvce fit skin.parquet`, whole process"
    if not (folder := shared()):
        yield Figure(case, None, "importing the libraries", None, note="MVCE_SHARED is not set")
        return
    skin = folder / "data" / "skin.parquet"
    yield against_imports(case, 2, "fit", skin)
    for path in skin, folder / "data" / "green_tripdata_2023-01.parquet":
        yield bench.against_scan(f"`{path.name}`", [path])
    for name in "CASP.csv", "HTRU_2.csv", "winequality-white.csv", "Skin_NonSkin.txt":
        yield against_imports(f"`mvce fit {name}`, whole process", 0, "fit", folder / "data" / name)


def loop(bench: Bench) -> Iterator[Figure]:
    clouds = np.random.default_rng(0).standard_normal((200, 10, 3))

    def each(solve: Callable[[np.ndarray], Any]) -> float:
        began = time.perf_counter()
        for X in clouds:
            solve(X)
        return 1000 * (time.perf_counter() - began) / len(clouds)

    ours, theirs = bench.side_by_side(lambda: each(mvce.fit), lambda: each(wolfe_atwood))
    note = "".join({check(mvce.fit(X), X) for X in clouds}).lstrip(", ")
    yield Figure("10 × 3, in a loop", ours, "Wolfe-Atwood", theirs, note=note, unit="ms")
