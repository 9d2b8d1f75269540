"""Where fixed costs rule: start-up, the public files, small fits, and a filter on paths."""

import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import count
from typing import Any

import numpy as np
import polars as pl

import mvce
from benchmarks.baseline import wolfe_atwood
from benchmarks.harness import MVCE, Bench, Figure, TimedFit, check, process, shared
from mvce.api.synthetic import generate

_IMPORTS = "import numpy, scipy.linalg, pyarrow.parquet, polars"


def startup(bench: Bench) -> Iterator[Figure]:
    def against_imports(case: str, *words: object) -> Figure:
        ours, theirs = bench.side_by_side(
            lambda: process(*MVCE, *words).seconds,
            lambda: process(sys.executable, "-c", _IMPORTS).seconds,
        )
        return Figure(case, ours, "importing the libraries", theirs)

    yield against_imports("`mvce --help`", "--help")
    case = "`mvce fit skin.parquet`, whole process"
    if not (folder := shared()):
        yield Figure(case, None, "importing the libraries", None, note="MVCE_SHARED is not set")
        return
    skin = folder / "data" / "skin.parquet"
    yield against_imports(case, "fit", skin)
    for path in skin, folder / "data" / "green_tripdata_2023-01.parquet":
        yield bench.in_decodes(f"`{path.name}`", [path])
    for name in "CASP.csv", "HTRU_2.csv", "winequality-white.csv", "Skin_NonSkin.txt":
        yield against_imports(f"`mvce fit {name}`, whole process", "fit", folder / "data" / name)


def loop(bench: Bench) -> Iterator[Figure]:
    def each(solve: Callable[[np.ndarray], Any], clouds: np.ndarray) -> float:
        began = time.perf_counter()
        for X in clouds:
            solve(X)
        return 1000 * (time.perf_counter() - began) / len(clouds)

    for rows, dims in (10, 3), (1000, 8):
        clouds = np.random.default_rng(0).standard_normal((100, rows, dims))
        timers = (partial(each, solve, clouds) for solve in (mvce.fit, wolfe_atwood))
        ours, theirs = bench.side_by_side(*timers)
        note = "".join({check(mvce.fit(X), X) for X in clouds}).lstrip(", ")
        yield Figure(f"{rows:,} × {dims}, in a loop", ours, "Wolfe-Atwood", theirs, note, "ms")


def partitions(bench: Bench) -> Iterator[Figure]:
    """A filter that the paths decide, against naming the files that it keeps."""
    with bench.folder("partitions") as lake:
        days = [
            generate("gaussian", bench.rows(50_000), 10, 1, day, lake / f"day={day}")[0]
            for day in range(60)
        ]
        filtered, named = TimedFit(lake, where="day >= 30"), TimedFit(days[30:])
        ours, theirs = bench.side_by_side(filtered, named)
        note = filtered.reads + check(filtered.result, days[30:])
        case = "`--where` on a partition key, 30 of 60 files"
        yield Figure(case, ours, "naming those files", theirs, note)


def texts(bench: Bench) -> Iterator[Figure]:
    """Many small files of text, against the same rows as Parquet."""
    with bench.lake("gaussian", 100_000, 5, 1000) as files, bench.folder("texts") as folder:
        for path in files:
            pl.read_parquet(path).write_csv(folder / f"{path.stem}.csv")
        ours, theirs = bench.side_by_side(TimedFit(folder), TimedFit(files[0].parent))
        yield Figure("1,000 small CSV files", ours, "the same as Parquet", theirs)


def homes(bench: Bench) -> Iterator[Figure]:
    """With no server running, so that each run starts the home's own."""
    with bench.lake("gaussian", 10_000, 5, 1) as files, bench.folder("homes") as folder:
        names = count()

        def run(home: object) -> float:
            return process(*MVCE, "run", *files, "--home", folder / str(home)).seconds

        ours, theirs = bench.side_by_side(lambda: run(next(names)), lambda: run(0))
        yield Figure("`mvce run` in a new home, whole process", ours, "a later run", theirs)
