"""The paper's sizes: time in decodes, growth with the rows, memory, and the flow's overhead."""

import json
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from timeit import timeit

import numpy as np

from benchmarks.baseline import one_decode
from benchmarks.harness import DECODE, MVCE, Bench, Figure, TimedFit, check, process
from benchmarks.server import live_server
from mvce.base.options import Options
from mvce.numerics.linalg.kernel import Kernel
from mvce.scan.scanner import Scanner, Tile
from mvce.sources.opening import open_dataset


def _case(family: str, rows: int, dims: int, centered: bool) -> str:
    return f"{family.title()}, {rows:,} × {dims}, {'centred' if centered else 'free centre'}"


def _in_decodes(bench: Bench, family: str, dims: int, centered: bool) -> Figure:
    rows = bench.rows(10_000_000)
    with bench.lake(family, rows, dims) as files:
        case = _case(family, rows, dims, centered)
        return bench.in_decodes(case, files, centered=centered)


def cauchy(bench: Bench) -> Iterator[Figure]:
    yield _in_decodes(bench, "cauchy", 100, True)


def lognormal(bench: Bench) -> Iterator[Figure]:
    yield _in_decodes(bench, "lognormal", 100, True)


def narrow(bench: Bench) -> Iterator[Figure]:
    yield _in_decodes(bench, "gaussian", 10, False)


class _Measure:
    """A job that runs the kernel on every row, and keeps nothing."""

    in_place = True

    def map(self, tiles: Iterable[Tile]) -> None:
        kernel = None
        for tile in tiles:
            d = tile.data.shape[0]
            kernel = kernel or Kernel(np.zeros(d), np.tri(d, dtype="f4"), d)
            kernel(tile.data)

    def reduce(self, parts: Iterable[None]) -> None:
        list(parts)


def floor(bench: Bench) -> Iterator[Figure]:
    """What one read costs at the least: decoding and the kernel, with no summary and no solver."""
    for full, dims in (10_000_000, 10), (5_000_000, 20), (2_000_000, 100), (500_000, 300):
        with bench.lake("gaussian", rows := bench.rows(full), dims) as files:
            scanner = Scanner(open_dataset(files, Options()), Options().memory)
            read = partial(timeit, partial(scanner.run, _Measure(), "floor"), number=1)
            ours, theirs = bench.side_by_side(read, partial(one_decode, files))
            yield Figure(f"One bare read, {rows:,} × {dims}", ours, DECODE, theirs)


def gaussian(bench: Bench) -> Iterator[Figure]:
    rows = bench.rows(10_000_000)
    with bench.lake("gaussian", rows, 100) as files:
        yield bench.in_decodes(_case("gaussian", rows, 100, True), files, centered=True)
        whole = bench.in_decodes(_case("gaussian", rows, 100, False), files)
        yield whole
        tenth = TimedFit(files[:1])
        [seconds] = bench.side_by_side(tenth)
        note = check(tenth.result, files[:1]).lstrip(", ")
        against = f"{rows // 10:,} rows"
        yield Figure("Ten times the rows", whole.ours, against, seconds, note=note)
        for some in files[:1], files:
            done = process(*MVCE, "fit", *some, "--json")
            result = json.loads(done.output)
            case = f"Peak memory of `mvce fit`, {result['rows']:,} × 100"
            note = f"{result['work']['rows_read'] / result['rows']:.2f} reads"
            yield Figure(case, done.peak_mib, "the budget", 1024, note=note, unit="MiB")


def flow(bench: Bench) -> Iterator[Figure]:
    rows = bench.rows(10_000_000)
    with bench.lake("gaussian", rows, 20) as files, bench.folder("flow") as work:
        runs = []

        def run() -> float:
            home = Path(work, f"home{len(runs)}")  # a new one, so that nothing is cached
            runs.append(process(*MVCE, "run", files[0].parent, "--home", home, "--json", **server))
            return runs[-1].seconds

        with live_server(work) as server:
            fit = [*MVCE, "fit", files[0].parent, "--json"]
            ours, theirs = bench.side_by_side(run, lambda: process(*fit).seconds)
        reads = json.loads(runs[0].output)["work"]["rows_read"] / rows
        note = f"{reads:.2f} reads" + check(runs[0].output, files)
        case = f"`mvce run` on a live server, Gaussian, {rows:,} × 20"
        yield Figure(case, ours, "`mvce fit`", theirs, note=note)
        peak = max(done.peak_mib for done in runs)
        yield Figure("Peak memory of that run", peak, "the budget", 1024, unit="MiB")
