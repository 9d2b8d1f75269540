"""The jobs: `python -m benchmarks.jobs [check] [trim]`."""

import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import mvce
from benchmarks.baseline import one_decode
from benchmarks.harness import DECODE, HEAD, MVCE, Bench, Figure, TimedFit, print_sections, process
from mvce.api.synthetic import draw


def _seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def check(bench: Bench) -> Iterator[str]:
    """New Gaussian rows against the ellipsoid of a tenth as many, in decodes."""
    yield HEAD
    for full, dims in (10_000_000, 10), (2_000_000, 100):
        rows = bench.rows(full)
        result = mvce.fit(draw("gaussian", rows // 10, dims, np.random.default_rng(1)))
        with bench.lake("gaussian", rows, dims) as files, bench.folder("rows") as folder:
            counting = partial(mvce.check, result, files)
            writing = partial(counting, out=folder / "outside.parquet")
            *ours, decode = bench.side_by_side(
                partial(_seconds, counting), partial(_seconds, writing), partial(one_decode, files)
            )
            note = f"{counting().outside:,} rows outside"
            for seconds, how in zip(ours, ("", ", with --out"), strict=True):
                case = f"check, {rows:,} × {dims}{how}"
                yield Figure(case, seconds, DECODE, decode, note=note).line()


def trim(bench: Bench) -> Iterator[str]:
    """The time of a trimmed fit in decodes, and the process's memory under the least budget."""
    yield HEAD
    rows = bench.rows(10_000_000)
    with bench.lake("gaussian", rows, 10) as files:
        for amount in "100", "1%", "30%":
            fit = TimedFit(files, trim=amount)
            ours, decode = bench.side_by_side(fit, partial(one_decode, files))
            peak = process(*MVCE, "fit", *files, "--trim", amount, "--memory", "256MiB").peak_mib
            case = f"--trim {amount}, {rows:,} × 10"
            note = f"{fit.reads}; {peak:.0f} MiB under --memory 256MiB"
            yield Figure(case, ours, DECODE, decode, note=note).line()


if __name__ == "__main__":
    print_sections("benchmarks.jobs", __doc__, (check, trim), "2 GB")
